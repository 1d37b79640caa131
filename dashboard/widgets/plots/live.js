// Bokeh figures that live in the browser alone. `figures` are the empty ones, and `parts` what to set on their named parts.
/* global addSaveButtons, saveAnswer */

let copies = 0

function livePlot(name, figure, send) {
  const cell = Object.assign(document.createElement("div"), { className: "plot" })
  const place = cell.appendChild(Object.assign(document.createElement("div"), { className: "figure" }))
  const parts = {}, sizes = []
  addSaveButtons(cell, (kind) => send({ name, kind }))

  function resizeType() {
    const scale = document.documentElement.style.getPropertyValue("--type") || 1
    for (const [part, property, size] of sizes) part[property] = `${Math.round(size * scale)}px`
  }

  function tapped() {
    const { selected, data } = parts.points, row = Math.max(...selected.indices)
    if (row in data.point) send({ tap: [data.point[row], data.group[row]] })
    if (row >= 0) selected.indices = []
  }

  async function embed() {
    // All plots of one kind come from one text, and must not share the ids of their models.
    const item = JSON.parse(figure.replace(/("(?:root_)?id": "[^"]+)/g, `$1-${copies++}`))
    const [view] = (await Bokeh.embed.embed_item(item, place)).roots
    for (const part of view.model.document.all_models) if (part.name) parts[part.name] = part
    for (const part of Object.values(parts)) part.name = `${name} ${part.name}`
    const lettered = [[parts.title, "text_font_size"], [parts["x axis"], "axis_label_text_font_size"]]
    lettered.push([parts["x axis"], "major_label_text_font_size"], [parts["y axis"], "major_label_text_font_size"])
    sizes.push(...lettered.map(([part, property]) => [part, property, parseFloat(part[property])]))
    parts.points.selected.properties.indices.change.connect(tapped)
    resizeType()
    window.addEventListener("typesize", resizeType)
  }

  let embedded
  async function show(wanted) {
    await (embedded ??= embed())
    for (const [part, values] of Object.entries(wanted)) parts[part]?.setv(values)
  }
  return { cell, show }
}

export function render({ model, el }) {
  const frame = el.appendChild(document.createElement("div")), plots = {}
  frame.className = model.stacked ? "plots stacked" : "plots"
  let due = false

  function show() {
    due = false
    const wanted = JSON.parse(model.parts.replace(/(?<=[[, ])(NaN|-?Infinity)(?=[\],])/g, "null"))
    const figures = JSON.parse(model.figures), names = Object.keys(wanted).filter((name) => name in figures)
    const cells = names.map((name) => (plots[name] ??= livePlot(name, figures[name], (message) => model.send_msg(message))).cell)
    if (cells.length !== frame.children.length || cells.some((cell, k) => cell !== frame.children[k])) frame.replaceChildren(...cells)
    for (const name of names) plots[name].show(wanted[name])
  }

  // A tab in the background gets no frames, so it draws nothing until it is looked at.
  function request() {
    if (!due) requestAnimationFrame(show)
    due = true
  }

  model.on("figures", request)
  model.on("parts", request)
  model.on("msg:custom", saveAnswer)
  request()
}
