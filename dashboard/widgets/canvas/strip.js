// A small lattice for each round. Each is drawn when it is scrolled to.
/* global drawRegions, Geometry, make, path, STEP */

const MOVES = { ArrowLeft: () => -1, ArrowRight: () => 1, ArrowUp: (columns) => -columns, ArrowDown: (columns) => columns }

export function render({ model, el }) {
  const strip = Object.assign(el.appendChild(document.createElement("div")), { className: "strip", role: "group", ariaLabel: "Rounds" })
  const tiles = strip.children
  let paint, watcher, shape = 1, least = 0

  // As few columns as show all rounds at once, but none so narrow that its sites run together.
  function arrange() {
    const width = el.clientWidth, height = (count) => Math.ceil(tiles.length / count) * (width / count / shape + 4)
    let columns = 2
    while (height(columns) > 0.42 * window.innerHeight && width / (columns + 1) >= least) columns++
    strip.style.gridTemplateColumns = `repeat(${columns}, 1fr)`
  }

  function fill() {
    const { rounds, ...lattice } = JSON.parse(model.rounds)
    watcher?.disconnect()
    strip.replaceChildren()
    if (!rounds.length) return
    const geometry = new Geometry(lattice, STEP / lattice.spacing), { points } = geometry, box = geometry.frame(0.45 * STEP, [0, 0])
    const bonds = lattice.bonds.map((bond) => path(bond.map((q) => points[q]))).join(""), sites = points.map((point) => path([point])).join("")
    shape = Math.min(4, Math.max(1, box[2] / box[3]))
    least = Math.min(150, Math.max(52, (5 * Math.max(box[2], box[3])) / STEP))
    paint = (tile) => {
      const svg = make(tile, "svg", { viewBox: box.join(" ") })
      make(svg, "path", { class: "bonds", d: bonds })
      make(svg, "path", { class: "sites", d: sites })
      drawRegions(make(svg, "g", {}), geometry, rounds[tile.value].regions)
    }
    watcher = new window.IntersectionObserver((entries) => {
      for (const { target } of entries.filter((entry) => entry.isIntersecting)) {
        watcher.unobserve(target)
        paint(target)
      }
    }, { root: strip, rootMargin: "200px" })
    rounds.forEach(({ colour }, index) => {
      const tile = Object.assign(strip.appendChild(document.createElement("button")), { value: index, ariaLabel: `Round ${index + 1}` })
      tile.style.cssText = `--round: ${colour}; --shape: ${shape}`
      tile.appendChild(document.createElement("b")).textContent = index + 1
      tile.addEventListener("click", () => model.send_msg(index))
      watcher.observe(tile)
    })
    mark()
  }

  // Tab stops at one tile only. The arrows lead to the others.
  function mark() {
    arrange()
    for (const [index, tile] of [...tiles].entries()) {
      tile.ariaPressed = String(index === model.marked)
      tile.tabIndex = index === Math.max(model.marked, 0) ? 0 : -1
    }
    const tile = tiles[model.marked]
    if (tile) strip.scrollTop = Math.min(Math.max(strip.scrollTop, tile.offsetTop + tile.offsetHeight - strip.clientHeight), tile.offsetTop)
  }

  strip.addEventListener("keydown", (event) => {
    const columns = [...tiles].filter((tile) => tile.offsetTop === tiles[0].offsetTop).length
    const next = tiles[Number(event.target.value) + MOVES[event.key]?.(columns)]
    if (!next) return
    event.preventDefault()
    next.focus()
    next.click()
  })
  new window.ResizeObserver(() => window.requestAnimationFrame(mark)).observe(el)
  model.on("rounds", fill)
  model.on("marked", mark)
  fill()
}
