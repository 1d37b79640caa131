// What only the browser's window can do: keep the address, fetch the fonts, and set the size of type.
/* global explainControls */

// Material lists the parts of Roboto without their ranges of letters, so the browser would fetch one after another,
// and lay the page out again after each.
for (const face of document.fonts) if (face.family === "Roboto") face.load().catch(() => {})

export function render({ model }) {
  // A state too long for an address stays in the history entry, which outlives a reload as well.
  // A link is taken from its event, since a write that was on its way may have replaced it in the address by now.
  const arrive = (event) => model.send_msg({
    link: (event?.newURL ?? location.href).split("#")[1] || history.state?.link || "",
    base: location.href.split("#")[0],
  })
  model.on("fragment", () => {
    const address = location.href.split("#")[0] + (model.fragment.length <= model.longest ? `#${model.fragment}` : "")
    history.replaceState({ link: model.fragment }, "", address)
  })
  requestAnimationFrame(() => document.getElementById("first-look")?.remove())
  window.addEventListener("hashchange", arrive)
  model.on("ready", arrive)
  if (model.ready) arrive()

  model.on("type_size", () => {
    document.documentElement.style.setProperty("--type", model.type_size)
    document.documentElement.style.fontSize = `${100 * model.type_size}%`
    window.dispatchEvent(new Event("typesize"))
  })
  explainControls(JSON.parse(model.explanations))
}
