// Two buttons that save a plot. Python sends its numbers, or a copy of it with its key, which is made an image here.
/* eslint no-unused-vars: ["error", { varsIgnorePattern: "addSaveButtons|saveAnswer" }] */

// The copy is laid out at half the image's size, so that its lettering can be read on a slide.
const WIDTH = 800, ZOOM = 2

function download(blob, name) {
  const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(blob), download: name })
  link.click()
  setTimeout(() => URL.revokeObjectURL(link.href), 60000)
}

async function image(item, height) {
  const place = document.body.appendChild(document.createElement("div"))
  place.style.cssText = `position: fixed; top: 0; left: ${-2 * WIDTH}px; width: ${WIDTH}px; height: ${height}px`
  const [view] = (await Bokeh.embed.embed_item(item, place)).roots, copy = view.model.document
  try {
    if (!copy.is_idle) await new Promise((resolve) => copy.idle.connect(resolve))
    // The first layout measures a key before its style is there, and leaves the plot no room.
    view.invalidate_layout()
    await new Promise((resolve) => setTimeout(resolve, 100))
    await view.ready
    const drawn = view.export("svg").ctx.get_serialized_svg(true), picture = new window.Image()
    picture.src = `data:image/svg+xml;charset=utf-8,${encodeURIComponent(drawn)}`
    await picture.decode()
    return picture
  } finally {
    copy.clear()
    Bokeh.documents.splice(Bokeh.documents.indexOf(copy), 1)
    place.remove()
  }
}

async function slide(frames) {
  const canvas = document.createElement("canvas"), pen = canvas.getContext("2d")
  Object.assign(canvas, { width: ZOOM * WIDTH, height: ZOOM * frames.reduce((sum, { height }) => sum + height, 0) })
  pen.fillStyle = "white"
  pen.fillRect(0, 0, canvas.width, canvas.height)
  for (const { item, height } of frames) {
    pen.drawImage(await image(item, height), 0, 0, ZOOM * WIDTH, ZOOM * height)
    pen.translate(0, ZOOM * height)
  }
  return new Promise((resolve) => canvas.toBlob(resolve))
}

function addSaveButtons(place, ask) {
  const bar = place.appendChild(document.createElement("div"))
  bar.className = "saving"
  bar.innerHTML = `
    <button type="button" value="png" aria-label="Save the plot as an image">PNG</button>
    <button type="button" value="csv" aria-label="Save the plot’s numbers">CSV</button>`
  for (const button of bar.children) button.addEventListener("click", () => ask(button.value))
}

async function saveAnswer({ name, png, csv }) {
  // Without the byte order mark, spreadsheets garble λ and Σ.
  if (csv) download(new Blob(["\ufeff", csv], { type: "text/csv" }), `${name}.csv`)
  else download(await slide(JSON.parse(png)), `${name}.png`)
}
