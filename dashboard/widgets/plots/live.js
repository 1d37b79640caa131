// A Bokeh figure that lives in the browser alone. `figure` is the empty one, and `parts` what to set on its named parts.

let figures = 0

export function render({ model, el }) {
  const place = el.appendChild(document.createElement("div"))
  place.style.cssText = "position: absolute; inset: 0; display: flex"
  const parts = {}, sizes = []
  let plot

  function show() {
    if (!plot) return
    const wanted = JSON.parse(model.parts.replace(/(?<=[[, ])(NaN|-?Infinity)(?=[\],])/g, "null"))
    for (const [name, values] of Object.entries(wanted)) parts[name]?.setv(values)
  }

  function resizeType() {
    const scale = document.documentElement.style.getPropertyValue("--type") || 1
    for (const [part, name, size] of sizes) part[name] = `${Math.round(size * scale)}px`
  }

  function tapped() {
    const { selected, data } = parts.points, row = Math.max(...selected.indices)
    if (row in data.point) model.send_msg([data.point[row], data.group[row]])
    if (row >= 0) selected.indices = []
  }

  // All plots of one kind come from one text, and must not share the ids of their models.
  const item = JSON.parse(model.figure.replace(/("(?:root_)?id": "[^"]+)/g, `$1-${figures++}`))
  Bokeh.embed.embed_item(item, place).then(({ roots: [view] }) => {
    plot = view.model
    for (const part of plot.document.all_models) if (part.name) parts[part.name] = part
    for (const part of Object.values(parts)) part.name = `${model.plot} ${part.name}`
    const lettered = [[parts.title, "text_font_size"], [parts["x axis"], "axis_label_text_font_size"]]
    lettered.push([parts["x axis"], "major_label_text_font_size"], [parts["y axis"], "major_label_text_font_size"])
    sizes.push(...lettered.map(([part, name]) => [part, name, parseFloat(part[name])]))
    parts.points.selected.properties.indices.change.connect(tapped)
    resizeType()
    show()
  })
  model.on("parts", show)
  window.addEventListener("typesize", resizeType)
}
