// What only the browser's window can do: keep the address, set the size of type, and explain controls.

const CONTROLS = "button, input, textarea, [role=button], [role=combobox]"

function nameOf(control) {
  const labelled = control.getAttribute("aria-labelledby")?.split(" ")[0]
  const label = control.labels?.[0] ?? (labelled && control.getRootNode().getElementById(labelled))
  return (control.getAttribute("aria-label") || (label || control).innerText || "").trim().split("\n").at(-1)
}

export function render({ model }) {
  // A state too long for an address stays in the history entry, which outlives a reload as well.
  const arrive = () => model.send_msg({
    link: location.hash.slice(1) || history.state?.link || "",
    base: location.href.split("#")[0],
  })
  model.on("fragment", () => {
    const address = location.href.split("#")[0] + (model.fragment.length <= model.longest ? `#${model.fragment}` : "")
    history.replaceState({ link: model.fragment }, "", address)
  })
  window.addEventListener("hashchange", arrive)
  model.on("ready", arrive)
  if (model.ready) arrive()

  model.on("type_size", () => {
    document.documentElement.style.setProperty("--type", model.type_size)
    document.documentElement.style.fontSize = `${100 * model.type_size}%`
  })

  const explanations = JSON.parse(model.explanations)
  function explain(event) {
    const control = event.composedPath().find((node) => node.matches?.(CONTROLS))
    const name = control && nameOf(control).split(":")[0].replace(/^Add .* and refit$/, "Add … and refit")
    const text = control && (explanations[name] ?? explanations[name.replace(/ \(.*\)$/, "")])
    if (text) control.title = text
  }
  for (const kind of ["pointerover", "focusin", "keyup"]) document.addEventListener(kind, explain)
}
