// The model on the lattice: each string's letters where it acts, ties between its sites, and arcs between strings.
/* global arc, between, Cells, make, path, STEP */
/* eslint no-unused-vars: ["error", { varsIgnorePattern: "Lettering" }] */

const CHIP = { height: 18, letter: 8.2, gap: 2, widest: 80 }
const AROUND = [[0, 1], [-1, 1], [-1, 0], [1, 0], [1, -1], [-1, -1], [1, 1], [0, -1]]
// Each shape's padding at either end, and its outline about the origin for half a width and half a height.
const SHAPES = {
  bare: [1, () => ""],
  diamond: [7, (w, h) => `m${-w},0l${0.7 * h},${-h}h${2 * w - 1.4 * h}l${0.7 * h},${h}l${-0.7 * h},${h}h${1.4 * h - 2 * w}z`],
  square: [4.5, (w, h) => `m${-w},${-h}h${2 * w}v${2 * h}h${-2 * w}z`],
  round: [6, (w, h) => `m${h - w},${-h}h${2 * w - 2 * h}a${h},${h} 0 0 1 0,${2 * h}h${2 * h - 2 * w}a${h},${h} 0 0 1 0,${-2 * h}z`],
}
// Where the letter S or Q may stand beside its site, the best place first, and half of the room that it needs.
const ROLE = { spots: [[0, -41], [-30, -33], [30, -33], [-41, 0], [41, 0], [0, 43], [-31, 34], [40, 38]], half: [10, 13] }
const along = (spots) => [0.5, 0.35, 0.65, 0.2, 0.8].map((share) => spots[Math.round(share * (spots.length - 1))])

class Lettering {
  // Draws the ties and arcs into `lines`, and works out where each label belongs.
  constructor(lines, geometry, { kinds, places, links, bonds }) {
    Object.assign(this, { geometry, kinds, bonds, curves: [], labels: [], taken: new Cells() })
    const strokes = kinds.map(() => ({ ties: [], arcs: [] })), { points } = geometry
    for (const [sites, chips] of places) {
      if (sites.length === 1) this.labels.push({ sites, chips, anchors: [points[sites[0]]], off: 21 })
      else if (sites.length === 2 && geometry.bonded(...sites)) {
        this.labels.push({ sites, chips, anchors: [between(points[sites[0]], points[sites[1]])], off: 5 })
      } else {
        // A tie that ran along a bond would be hidden by it.
        const { near, far } = geometry.ties(sites, 24), ties = [...far, ...near.map(([p, q]) => geometry.route(p, q, sites, 16))]
        strokes[chips[0][0]].ties.push(...ties)
        this.curves.push(...ties)
        this.labels.push({ sites, chips, anchors: ties.flatMap(along), off: null })
      }
    }
    for (const [kind, a, b, letters] of links) {
      const ends = [this.labels[a], this.labels[b]], [p, q] = ends.map(({ anchors }) => anchors[0]), height = 11 + 10 * kind
      const sites = ends.flatMap((end) => (end.sites.length === 1 ? end.sites : []))
      const spots = sites.length === 2 && geometry.bonded(...sites) ? arc(p, q, height) : geometry.route(p, q, sites, height)
      strokes[kind].arcs.push(spots)
      this.curves.push(spots)
      if (letters) this.labels.push({ sites, chips: [[kind, letters]], anchors: along(spots), off: null })
    }
    lines.replaceChildren()
    kinds.forEach(({ colour, shape }, kind) => {
      for (const [part, drawn] of Object.entries(strokes[kind])) {
        if (drawn.length) make(lines, "path", { class: `${part} ${shape}`, stroke: colour, d: drawn.map(path).join("") })
      }
    })
  }

  // From afar, where letters could not be read, noise is a blank badge.
  badges(parent) {
    parent.replaceChildren()
    this.kinds.forEach(({ colour, shape }, kind) => {
      const turn = (2 * Math.PI * kind) / 3.6 - 2.5, d = this.labels.filter(({ chips }) => chips.some(([k]) => k === kind))
        .map(({ anchors: [[x, y]], off }) => {
          const reach = off > 10 ? 30 : 8
          return `M${Math.round(x + reach * Math.cos(turn))},${Math.round(y + reach * Math.sin(turn))}${SHAPES[shape][1](12, 11)}`
        })
      if (shape !== "bare") make(parent, "path", { class: "badge", style: `fill: ${colour}`, d: d.join("") })
    })
  }

  // The chips of one label, in rows about its centre.
  arrange(chips, size) {
    const rows = [[]], width = (row) => row.reduce((sum, chip) => sum + chip.width + CHIP.gap, -CHIP.gap)
    for (const [kind, text] of chips) {
      const letters = text.length - 0.55 * (text.split(/[ ·]/).length - 1)
      const chip = { ...this.kinds[kind], text, width: size * (CHIP.letter * letters + 2 * SHAPES[this.kinds[kind].shape][0]) }
      if (rows.at(-1).length && width([...rows.at(-1), chip]) > CHIP.widest) rows.push([])
      rows.at(-1).push(chip)
    }
    const pitch = size * CHIP.height + CHIP.gap
    const placed = rows.flatMap((row, k) => row.map((chip, n) => (
      { ...chip, x: width(row.slice(0, n + 1)) - chip.width / 2 - width(row) / 2, y: (k - (rows.length - 1) / 2) * pitch }
    )))
    return { placed, half: [Math.max(...rows.map(width)) / 2, (rows.length * pitch) / 2] }
  }

  // Of the spots, the one where a box covers least of what is taken, with each thing counted by its field `cost`.
  freest(spots, half, cost) {
    const overlap = (spot, other, k) => Math.max(0, half[k] + other.half[k] - Math.abs(spot[k] - other.spot[k]))
    const costs = spots.map((spot, rank) => [...this.taken.around(spot, STEP)].reduce(
      (sum, other) => sum + other[cost] * overlap(spot, other, 0) * overlap(spot, other, 1), 4 * rank,
    ))
    return spots[costs.indexOf(Math.min(...costs))]
  }

  // The labels keep their places whatever is picked, so it is S and Q that give way.
  roleSpot([x, y]) {
    return this.freest(ROLE.spots.map(([dx, dy]) => [x + dx, y + dy]), ROLE.half, "role")
  }

  // Letters for all that is `seen`, `size` times the usual size. Each label takes the place where it covers least.
  letters(parent, seen, size) {
    const taken = (this.taken = new Cells()), { points } = this.geometry
    const take = (spot, half, weight, role = weight) => seen(spot) && taken.add(spot, { spot, half, weight, role })
    for (const [x, y] of points) {
      take([x, y], [17 * size, 17 * size], 6)
      take([x + 20 * size, y + 14 * size], [10, 10], 0.1, 2) // a gate may come here
      take([x, y - 41], ROLE.half, 2, 0) // and S or Q here
      take([x - 22, y - 24], [10, 10], 0.25, 0) // and a region's name here
    }
    const bonds = this.bonds.map(([i, j]) => [points[i], points[j]]).filter((ends) => ends.some(seen))
    for (const spots of [...bonds.map((ends) => arc(...ends, 0)), ...this.curves]) for (const spot of spots) take(spot, [3, 3], 2, 0.3)
    parent.replaceChildren()
    const order = ({ off }) => (off === null ? 0 : off)
    for (const { sites, chips, anchors, off } of this.labels.filter((one) => seen(one.anchors[0])).sort((a, b) => order(a) - order(b))) {
      const { placed, half } = this.arrange(chips, size)
      const spots = off === null ? anchors : AROUND.map((way) => (
        way.map((sign, k) => anchors[0][k] + sign * (half[k] + (off * size) / Math.hypot(...way)))
      ))
      const spot = this.freest(spots, half, "weight")
      take(spot, half, 4, 100)
      const label = make(parent, "g", { "data-sites": sites, transform: `translate(${spot})`, "font-size": 13 * size })
      for (const { x, y, width, text, shape, colour } of placed) {
        const d = `M${x},${y}${SHAPES[shape][1](width / 2, (size * CHIP.height) / 2)}`
        if (shape !== "bare") make(label, "path", { class: "badge", style: `fill: ${colour}`, d })
        make(label, "text", { x, y, class: shape, style: `fill: ${shape === "bare" ? colour : "white"}` }, text)
      }
    }
  }
}
