// Shows a picture that Python drew, reports clicks on it, and zooms with the wheel.

export function render({ model, el }) {
  const host = el.appendChild(document.createElement("div"))
  let whole = "", box = []

  function draw() {
    const focused = host.querySelector(":focus")?.dataset.sites
    host.innerHTML = model.picture
    const svg = host.firstChild
    if (!svg) return
    if (svg.getAttribute("viewBox") !== whole) box = (whole = svg.getAttribute("viewBox")).split(" ").map(Number)
    svg.setAttribute("viewBox", box.join(" "))
    host.querySelector(`[data-sites="${focused}"]`)?.focus()
  }

  function report(event) {
    const sites = event.target.closest("[data-sites]")?.dataset.sites
    if (sites) model.send_msg(sites.split(" ").map(Number))
  }

  host.addEventListener("click", report)
  host.addEventListener("keydown", (event) => ["Enter", " "].includes(event.key) && report(event))
  host.addEventListener("wheel", (event) => {
    event.preventDefault()
    const svg = host.firstChild, full = whole.split(" ").map(Number), k = Math.max(Math.exp(event.deltaY / 600), 200 / box[2])
    const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse())
    box = k * box[2] >= full[2] ? full : [x + k * (box[0] - x), y + k * (box[1] - y), k * box[2], k * box[3]]
    svg.setAttribute("viewBox", box.join(" "))
  }, { passive: false })
  model.on("picture", draw)
  draw()
}
