// Shows what a control does once the pointer rests on it, or the Tab key has reached it.
/* eslint no-unused-vars: ["error", { varsIgnorePattern: "explainControls" }] */

const CONTROLS = "button, input, textarea, summary, label, [role=button], [role=combobox], [role=menuitem], .MuiSlider-root"
const REST_MS = 500
const LOOK = `position: fixed; z-index: 9000; max-width: 20rem; padding: 6px 10px; border: 1px solid white; border-radius: 6px;
  background: #38434f; color: white; font: 0.9rem/1.35 Roboto, system-ui, sans-serif; pointer-events: none`

function nameOf(outer) {
  const control = outer.querySelector("input:not([type=file])") ?? outer
  const labelled = control.getAttribute("aria-labelledby")?.split(" ")[0]
  const label = control.labels?.[0] ?? (labelled && control.getRootNode().getElementById(labelled))
  // An icon is a word in its font, on a line before the label.
  return (control.getAttribute("aria-label") || (label || control).innerText || "").trim().split("\n").at(-1).trim()
}

// A disabled button lets the pointer through to what holds it, and so does the frame of a field.
function controlAt(path, x, y) {
  const holds = ({ left, right, top, bottom }) => left <= x && x <= right && top <= y && y <= bottom
  const around = path[0].matches?.(".MuiInputBase-root") ? "input, textarea" : "button:disabled"
  const inner = [...((path[0].shadowRoot ?? path[0]).querySelectorAll?.(around) ?? [])]
  return path.find((node) => node.matches?.(CONTROLS)) ?? inner.find((node) => !node.disabled || holds(node.getBoundingClientRect()))
}

function explainControls(explanations) {
  const tip = document.body.appendChild(document.createElement("div"))
  Object.assign(tip, { role: "tooltip", hidden: true }).style.cssText = LOOK
  const patterns = Object.keys(explanations).filter((label) => label.includes("…")).map((label) => [label, label.split("…")])
  let current, timer

  function explanation(name) {
    const [label] = patterns.find(([, parts]) => name.startsWith(parts[0]) && name.endsWith(parts.at(-1)) && parts.every((p) => name.includes(p))) ?? []
    return explanations[name] ?? explanations[label] ?? explanations[name.replace(/ \(.*\)$/, "")]
  }

  function show() {
    const text = current.isConnected && explanation(nameOf(current)), box = current.getBoundingClientRect()
    if (!text || !box.width) return hide()
    timer = setTimeout(show, REST_MS) // The control may go, or change its label, under a pointer that rests.
    Object.assign(tip, { textContent: text, hidden: false }).style.left = "0"
    const below = box.bottom + 6 + tip.offsetHeight < window.innerHeight
    tip.style.top = `${below ? box.bottom + 6 : box.top - 6 - tip.offsetHeight}px`
    tip.style.left = `${Math.max(4, Math.min(box.left, window.innerWidth - tip.offsetWidth - 4))}px`
  }

  function hide() {
    window.clearTimeout(timer)
    tip.hidden = true
  }

  function reach(control) {
    if (control === current) return
    hide()
    current = control
    if (control) timer = setTimeout(show, REST_MS)
  }

  // `pointerover` and `focusin` never reach the document from one widget to the next, since both lie in one shadow tree.
  document.addEventListener("pointermove", (event) => reach(controlAt(event.composedPath(), event.clientX, event.clientY)), true)
  document.addEventListener("keyup", (event) => event.key === "Tab" && reach(controlAt(event.composedPath())), true)
  document.documentElement.addEventListener("pointerleave", () => reach(undefined))
  for (const kind of ["pointerdown", "keydown", "wheel"]) document.addEventListener(kind, hide, { capture: true, passive: true })
}
