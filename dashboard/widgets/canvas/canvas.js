// Draws the lattice and reports gestures. What they mean is decided in Python.
/* global drawRegions, Geometry, Lettering, make, path, STEP */

const LEGIBLE = 40 // pixels between neighbours, below which letters give way to badges
const RADIUS = 19
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }
const TYPING = "textarea, input:not([type=checkbox]), [role=combobox], [role=listbox], [role=menu], [role=dialog]"

const TEMPLATE = `
<svg role="group" aria-label="lattice">
  <pattern id="dots" x="-25" y="-25" width="50" height="50" patternUnits="userSpaceOnUse">
    <circle cx="25" cy="25" r="1.1"/>
  </pattern>
  <rect class="paper" fill="url(#dots)"/>
  <g class="regions"></g><path class="bonds"/><path class="conflicts"/><g class="lines"></g><path class="band"/>
  <g class="sites"></g><g class="letters"></g><g class="notes"></g><path class="box"/>
</svg>
<p class="empty">Choose <b>Site</b> and click here to place qubits, or start from a preset.</p>
<p class="afar">Zoom in to read the letters.</p>
<button type="button" aria-label="Fit to view" title="Fit to view">
  <svg viewBox="0 0 16 16"><path d="M2,6V2H6M10,2H14V6M14,10V14H10M6,14H2V10"/></svg>
</button>`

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
  let geometry, lettering, lettered, pause

  const line = (sites) => path(sites.map((q) => points[q]))
  const shifted = ([x, y], dx, dy) => ({ x: x + dx, y: y + dy })

  function look(next) {
    box = next
    svg.setAttribute("viewBox", box.join(" "))
    const [x, y, width, height] = box, reach = 4 * Math.max(width, height)
    const paper = { x: x - reach, y: y - reach, width: 3 * reach, height: 3 * reach }
    for (const [name, value] of Object.entries(paper)) part(".paper").setAttribute(name, value)
    svg.classList.toggle("wide", Math.max(width, height) > 9 * STEP)
    svg.classList.toggle("far", Math.max(width, height) > 22 * STEP)
    // Letters are placed for what is in view, once the view has come to rest.
    window.clearTimeout(pause)
    pause = setTimeout(letter, 80)
  }

  const whole = () => geometry.frame(0.8 * STEP, [3.4 * STEP, 2.2 * STEP])
  const fit = () => look(whole())

  function letter() {
    const { width, height } = svg.getBoundingClientRect(), zoom = Math.min(width / box[2], height / box[3])
    if (!zoom) return
    part("button").hidden = String(box) === String(whole()) // It would cover the site in that corner.
    const legible = zoom * STEP >= LEGIBLE, wanted = legible ? `${box} ${width} ${height}` : "afar"
    part(".afar").hidden = legible || !drawing.places.length
    svg.classList.toggle("blank", !legible)
    if (wanted === lettered) return
    lettered = wanted
    const seen = (spot) => spot.every((value, k) => Math.abs(value - box[k] - box[k + 2] / 2) < [width, height][k] / zoom / 2 + STEP)
    if (legible) lettering.letters(part(".letters"), seen, Math.min(1.4, Math.max(1, 0.8 / zoom)))
    else lettering.badges(part(".letters"))
    mark()
  }

  function draw() {
    const before = new Set(drawing.sites.map(String)), { name } = drawing
    drawing = JSON.parse(model.drawing)
    const kept = drawing.sites.filter((site) => before.has(String(site))).length
    const replaced = !box || name !== drawing.name || drawing.sites.length - kept > 1 || before.size - kept > 1
    if (replaced) scale = STEP / drawing.spacing
    geometry = new Geometry(drawing, scale)
    points = geometry.points
    const outside = (point) => point.some((value, k) => Math.abs(value - box[k] - box[k + 2] / 2) > box[k + 2] / 2 - RADIUS)
    const hidden = !replaced && points.length > before.size && outside(points.at(-1)) && !svg.matches(":hover")
    if (replaced || hidden) fit()
    if (nodes[points.length]?.matches(":focus")) nodes[points.length - 1]?.focus()
    while (nodes.length > points.length) nodes[nodes.length - 1].remove()
    while (nodes.length < points.length) {
      const q = nodes.length
      const node = make(part(".sites"), "g", { role: "button", tabindex: 0, "aria-label": `site ${q}`, "data-site": q })
      make(node, "circle", { r: RADIUS })
      make(node, "text", {}, q)
    }
    points.forEach((point, q) => put(nodes[q], "transform", `translate(${point})`))
    trace(".bonds", drawing.bonds.map(line))
    lettering = new Lettering(part(".lines"), geometry, drawing)
    lettered = null
    letter()
    part(".empty").hidden = points.length > 0
    if (!lettered) mark()
  }

  function put(node, name, value) {
    if ((node.getAttribute(name) ?? "") !== value) node.setAttribute(name, value)
  }

  function mark() {
    const marks = JSON.parse(model.marks), notes = part(".notes")
    // The drawing and its marks arrive one after the other, so marks may name a site that is not there.
    const drawn = (sites) => sites.every((q) => q < points.length)
    const regions = marks.regions.every(drawn) ? marks.regions : []
    const hues = drawRegions(part(".regions"), geometry, regions, marks.singled)
    trace(".conflicts", marks.conflicts.filter(drawn).flatMap((sites) => Object.values(geometry.ties(sites, 14)).flat().map(path)))
    svg.classList.toggle("round", Boolean(marks.colour))
    svg.classList.toggle("singling", marks.singled in regions)
    svg.style.setProperty("--round", marks.colour || "var(--support)")
    notes.replaceChildren()
    selected = new Set(marks.selected.filter((q) => drawn([q])))
    points.forEach((point, q) => {
      const role = marks.roles[q] ?? "", painted = marks.paint[q] ?? marks.partner[q]
      put(nodes[q], "data-role", role)
      put(nodes[q], "data-selected", selected.has(q) ? "yes" : "")
      put(nodes[q], "data-paint", q in marks.paint ? "string" : painted ? "partner" : "")
      const text = nodes[q].lastChild, label = String(painted ?? q)
      if (text.textContent !== label) text.textContent = label
      if (role && !marks.colour) make(notes, "text", { ...shifted(lettering.roleSpot(point), 0, 0), class: "role" }, role)
    })
    // Regions whose ties may cross have their names on all their sites. A few others have theirs on one.
    for (const [index, sites] of marks.colour ? regions.entries() : []) {
      for (const q of hues.has(index) ? sites : regions.length <= 26 ? sites.slice(0, 1) : []) {
        const style = hues.has(index) ? `--own: ${hues.get(index)}; --lettering: white` : ""
        make(notes, "circle", { cx: points[q][0] - 22, cy: points[q][1] - 24, r: 11, class: "name", style })
        make(notes, "text", { ...shifted(points[q], -22, -25), class: "name", style }, marks.names[index])
      }
    }
    for (const [q, gate] of marks.gates.filter(([site]) => drawn([site]))) {
      make(notes, "rect", { ...shifted(points[q], 10, 4), width: 20, height: 20, rx: 4, class: "gate" })
      make(notes, "text", { ...shifted(points[q], 20, 14), class: "gate" }, gate)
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
    if (!(kind || arrow) || Number.isNaN(site) || event.ctrlKey || event.metaKey) return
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
  new window.ResizeObserver(letter).observe(part(".canvas"))

  const showTool = () => svg.setAttribute("data-tool", model.tool)
  model.on("drawing", draw)
  model.on("marks", mark)
  model.on("tool", showTool)
  draw()
  showTool()
}
