// Draws the lattice and reports gestures. What they mean is decided in Python.

const STEP = 100 // SVG units between neighbours; text set in much smaller units is spaced badly
const RADIUS = 19
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }
const TYPING = "textarea, input:not([type=checkbox]), [role=combobox], [role=listbox], [role=menu], [role=dialog]"

const TEMPLATE = `
<svg role="group" aria-label="lattice">
  <pattern id="dots" x="-25" y="-25" width="50" height="50" patternUnits="userSpaceOnUse">
    <circle cx="25" cy="25" r="1.1"/>
  </pattern>
  <rect class="paper" fill="url(#dots)"/>
  <path class="halos"/><path class="joins"/><path class="bonds"/><path class="conflicts"/>
  <path class="kernel links"/><path class="covariance links"/><path class="band"/>
  <g class="terms"></g><g class="sites"></g>
  <path class="kernel badges"/><path class="covariance badges"/><g class="notes"></g><path class="box"/>
</svg>
<p class="empty">Choose <b>Site</b> and click here to place qubits, or start from a preset.</p>
<button type="button" aria-label="Fit to view" title="Fit to view">
  <svg viewBox="0 0 16 16"><path d="M2,6V2H6M10,2H14V6M14,10V14H10M6,14H2V10"/></svg>
</button>`

function make(parent, tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag)
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value)
  node.textContent = text
  return parent.appendChild(node)
}

function distanceToSegment([x, y], [ax, ay], [bx, by]) {
  const along = ((x - ax) * (bx - ax) + (y - ay) * (by - ay)) / ((bx - ax) ** 2 + (by - ay) ** 2 || 1)
  const t = Math.max(0, Math.min(1, along))
  return Math.hypot(x - ax - t * (bx - ax), y - ay - t * (by - ay))
}

export function render({ model, el }) {
  el.innerHTML = `<div class="canvas">${TEMPLATE}</div>`
  const part = (selector) => el.querySelector(selector)
  const svg = part("svg")
  const nodes = part(".sites").children
  const trace = (selector, pieces) => part(selector).setAttribute("d", pieces.join(""))
  let drawing = { sites: [] }, points = [], scale = STEP, box, press = null, selected = new Set()

  const line = (sites) => `M${sites.map((q) => points[q]).join("L")}l0,0`
  const centre = (sites) => [0, 1].map((k) => sites.reduce((sum, q) => sum + points[q][k], 0) / sites.length)
  const shifted = ([x, y], dx, dy) => ({ x: x + dx, y: y + dy })

  function look(next) {
    box = next
    svg.setAttribute("viewBox", box.join(" "))
    const [x, y, width, height] = box, reach = 4 * Math.max(width, height)
    const paper = { x: x - reach, y: y - reach, width: 3 * reach, height: 3 * reach }
    for (const [name, value] of Object.entries(paper)) part(".paper").setAttribute(name, value)
    svg.classList.toggle("wide", Math.max(width, height) > 9 * STEP)
    svg.classList.toggle("far", Math.max(width, height) > 22 * STEP)
  }

  function fit() {
    const [[x, width], [y, height]] = [0, 1].map((k) => {
      const values = points.length ? points.map((point) => point[k]) : [0, 4 * STEP]
      const low = Math.min(...values), high = Math.max(...values), size = Math.max(high - low + 1.4 * STEP, (k ? 2.2 : 3.4) * STEP)
      return [(low + high - size) / 2, size]
    })
    look([x, y, width, height])
  }

  function arc([a, b], bend) {
    const [ax, ay] = centre(a), [bx, by] = centre(b), k = bend / (Math.hypot(bx - ax, by - ay) || 1)
    return `M${ax},${ay}Q${(ax + bx) / 2 + k * (by - ay)},${(ay + by) / 2 - k * (bx - ax)} ${bx},${by}`
  }

  function badge(sites, dx, shape) {
    const { x, y } = sites.length > 1 ? shifted(centre(sites), dx < 0 ? -18 : 0, 0) : shifted(centre(sites), dx, -16)
    return `M${x},${y}${shape}`
  }

  // A term's letters go where no bond is: away from a site's neighbours, and on the inner side of a bond.
  function termPlace(sites) {
    const here = centre(sites)
    if (sites.length > 1) {
      const [[ax, ay], [bx, by]] = sites.map((q) => points[q]), [cx, cy] = centre([...points.keys()])
      const length = Math.hypot(bx - ax, by - ay) || 1, nx = (ay - by) / length, ny = (bx - ax) / length
      const side = nx * (cx - here[0]) + ny * (cy - here[1]) < -1 ? -1 : 1
      return shifted(here, 21 * side * nx, 17 * side * ny)
    }
    const taken = drawing.bonds.filter((bond) => bond.includes(sites[0])).map(centre)
    const room = ([dx, dy]) => Math.min(40, ...taken.map(([x, y]) => Math.hypot(here[0] + dx - x, here[1] + dy - y)))
    return shifted(here, ...[[0, 33], [25, 25], [-25, 25], [33, 0], [-33, 0]].reduce((a, b) => (room(b) > room(a) ? b : a)))
  }

  function draw() {
    const before = new Set(drawing.sites.map(String))
    drawing = JSON.parse(model.drawing)
    const kept = drawing.sites.filter((site) => before.has(String(site))).length
    const replaced = !box || drawing.sites.length - kept > 1 || before.size - kept > 1
    if (replaced) scale = STEP / drawing.spacing
    points = drawing.sites.map((site) => site.map((value) => Math.round(value * scale)))
    const outside = (point) => point.some((value, k) => Math.abs(value - box[k] - box[k + 2] / 2) > box[k + 2] / 2)
    const hidden = !replaced && points.length > before.size && outside(points.at(-1)) && !svg.matches(":hover")
    if (replaced || hidden) fit()
    while (nodes.length > points.length) nodes[nodes.length - 1].remove()
    while (nodes.length < points.length) {
      const q = nodes.length
      const node = make(part(".sites"), "g", { role: "button", tabindex: 0, "aria-label": `site ${q}`, "data-site": q })
      make(node, "circle", { r: RADIUS })
      make(node, "text", {}, q)
    }
    points.forEach((point, q) => put(nodes[q], "transform", `translate(${point})`))
    trace(".bonds", drawing.bonds.map(line))
    trace(".kernel.links", drawing.kernel.links.map((link) => arc(link, 42)))
    trace(".covariance.links", drawing.covariance.links.map((link) => arc(link, 62)))
    trace(".kernel.badges", drawing.kernel.badges.map((sites) => badge(sites, 16, "m0,-9l9,9l-9,9l-9,-9z")))
    trace(".covariance.badges", drawing.covariance.badges.map((sites) => badge(sites, -16, "m-7,-7h14v14h-14z")))
    part(".terms").replaceChildren()
    for (const [sites, letters] of drawing.terms) make(part(".terms"), "text", termPlace(sites), letters)
    part(".empty").hidden = points.length > 0
    mark()
  }

  function put(node, name, value) {
    if ((node.getAttribute(name) ?? "") !== value) node.setAttribute(name, value)
  }

  function mark() {
    const marks = JSON.parse(model.marks), notes = part(".notes")
    // The drawing and its marks arrive one after the other, so marks may name a site that is not there.
    const drawn = (sites) => sites.every((q) => q < points.length)
    trace(".halos", marks.regions.filter(drawn).flat().map((q) => line([q])))
    trace(".joins", marks.regions.filter(drawn).map(line))
    trace(".conflicts", marks.conflicts.filter(drawn).map(line))
    svg.classList.toggle("named", marks.named)
    notes.replaceChildren()
    selected = new Set(marks.selected.filter((q) => drawn([q])))
    points.forEach((point, q) => {
      const role = marks.roles[q] ?? "", letter = marks.paint[q] ?? marks.partner[q]
      put(nodes[q], "data-role", role)
      put(nodes[q], "data-selected", selected.has(q) ? "yes" : "")
      put(nodes[q], "data-paint", q in marks.paint ? "string" : letter ? "partner" : "")
      const text = nodes[q].lastChild, label = String(letter ?? q)
      if (text.textContent !== label) text.textContent = label
      if (role && marks.named) make(notes, "text", { ...shifted(point, 0, -41), class: "role" }, role)
    })
    for (const [q, letter] of marks.gates.filter(([site]) => drawn([site]))) {
      make(notes, "rect", { ...shifted(points[q], 10, 4), width: 20, height: 20, rx: 4, class: "gate" })
      make(notes, "text", { ...shifted(points[q], 20, 14), class: "gate" }, letter)
    }
  }

  function pointer(event) {
    const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse())
    return [x, y]
  }

  function under(point) {
    const reach = svg.classList.contains("wide") ? 1.6 * RADIUS : 1.25 * RADIUS
    const site = points.findLastIndex(([x, y]) => Math.hypot(x - point[0], y - point[1]) < reach)
    if (site >= 0) return [site]
    return drawing.bonds.find(([i, j]) => distanceToSegment(point, points[i], points[j]) < reach / 2) ?? []
  }

  function report(kind, sites, point = [0, 0]) {
    const [x, y] = point.map((value) => Number(((Math.round(value / (STEP / 4)) * (STEP / 4)) / scale).toPrecision(6)))
    model.send_msg({ kind, sites, x, y })
  }

  function carry(site, dx, dy) {
    for (const q of selected.has(site) ? selected : [site]) {
      nodes[q]?.setAttribute("transform", `translate(${points[q][0] + dx},${points[q][1] + dy})`)
    }
  }

  function release() {
    if (press?.sites.length === 1) carry(press.sites[0], 0, 0)
    trace(".box", [])
    trace(".band", [])
    press = null
  }

  svg.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return
    press = { point: pointer(event), sites: under(pointer(event)), x: event.clientX, y: event.clientY, moved: false }
    press.boxing = press.sites.length !== 1 && (model.tool === "Select" || event.shiftKey)
    svg.setPointerCapture(event.pointerId)
  })
  svg.addEventListener("pointermove", (event) => {
    if (!press) return
    press.moved ||= Math.hypot(event.clientX - press.x, event.clientY - press.y) > 5
    if (!press.moved) return
    const [x, y] = pointer(event), [site] = press.sites
    if (press.boxing) trace(".box", [`M${press.point}H${x}V${y}H${press.point[0]}Z`])
    else if (press.sites.length !== 1) look([box[0] + press.point[0] - x, box[1] + press.point[1] - y, box[2], box[3]])
    else if (model.tool === "Bond") trace(".band", [`M${points[site]}L${x},${y}`])
    else carry(site, x - points[site][0], y - points[site][1])
  })
  svg.addEventListener("pointerup", (event) => {
    if (!press) return
    const { sites, moved, boxing, point: corner } = press, point = pointer(event), onto = under(point)
    release()
    if (!moved) report("click", sites, point)
    else if (boxing) report("box", [...points.keys()].filter((q) => points[q].every((v, k) => (v - corner[k]) * (v - point[k]) <= 0)))
    else if (sites.length === 1) report("drag", onto.length === 1 && onto[0] !== sites[0] ? [...sites, ...onto] : sites, point)
  })
  svg.addEventListener("pointercancel", release)
  svg.addEventListener("wheel", (event) => {
    event.preventDefault()
    const [x, y] = pointer(event), k = Math.max(Math.exp(event.deltaY / 600), STEP / box[2])
    look([x + k * (box[0] - x), y + k * (box[1] - y), k * box[2], k * box[3]])
  }, { passive: false })
  svg.addEventListener("keydown", (event) => {
    const kind = { Enter: "click", " ": "click", Delete: "delete", Backspace: "delete" }[event.key]
    const site = Number(event.target.dataset.site), arrow = ARROWS[event.key]
    if (!(kind || arrow) || Number.isNaN(site)) return
    event.preventDefault()
    if (kind) report(kind, [site])
    else report("drag", [site], points[site].map((value, k) => value + (arrow[k] * STEP) / 4))
  })
  // Keys work wherever the focus is, while the canvas is in view and nothing is being typed.
  document.addEventListener("keydown", (event) => {
    if (event.defaultPrevented || event.altKey || !svg.getBoundingClientRect().width) return
    if (event.composedPath().some((node) => node.matches?.(TYPING))) return
    const key = (event.ctrlKey || event.metaKey ? `ctrl+${event.shiftKey ? "shift+" : ""}` : "") + event.key?.toLowerCase()
    if (!JSON.parse(model.shortcuts).includes(key)) return
    if (key !== "ctrl+c") event.preventDefault() // Selected text can still be copied.
    model.send_msg({ key })
  })
  part("button").addEventListener("click", fit)

  const showTool = () => svg.setAttribute("data-tool", model.tool)
  model.on("drawing", draw)
  model.on("marks", mark)
  model.on("tool", showTool)
  draw()
  showTool()
}
