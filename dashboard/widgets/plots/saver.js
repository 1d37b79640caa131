// Two buttons that save a plot: as an image, which is made here, or as its numbers, which Python sends.

function download(blob, name) {
  const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(blob), download: name })
  link.click()
  setTimeout(() => URL.revokeObjectURL(link.href), 60000)
}

export function render({ model, el }) {
  el.innerHTML = `
    <button type="button" aria-label="Save the plot as an image">PNG</button>
    <button type="button" aria-label="Save the plot’s numbers">CSV</button>`
  for (const button of el.children) button.addEventListener("click", () => model.send_msg(button.textContent))
  model.on("msg:custom", async ({ name, plot, csv }) => {
    // Without the byte order mark, spreadsheets garble λ and Σ.
    if (csv) download(new Blob(["\ufeff", csv], { type: "text/csv" }), `${name}.csv`)
    else download(await Bokeh.index.find_one_by_id(plot).export("png", true).to_blob(), `${name}.png`)
  })
}
