// Where sites lie, and how a line gets from one to another without running over a third.
/* eslint no-unused-vars: ["error", { varsIgnorePattern: "Geometry|make|drawRegions" }] */

const STEP = 100 // SVG units between neighbours; text set in much smaller units is spaced badly
const CLEARANCE = 42 // from a site's centre to a line that passes it. Under half a step, so there is a way between any two
const STRIDE = 10

function make(parent, tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag)
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value)
  node.textContent = text
  return parent.appendChild(node)
}

const distance = (p, q) => Math.hypot(p[0] - q[0], p[1] - q[1])
const between = (p, q, t = 0.5) => [p[0] + t * (q[0] - p[0]), p[1] + t * (q[1] - p[1])]
const path = (spots) => `M${spots.map((spot) => spot.map(Math.round)).join("L")}l0,0`

// Things with a position, found again by the square that they lie in.
class Cells extends Map {
  key(x, y) { return Math.floor(x / STEP) * 65536 + Math.floor(y / STEP) }

  add([x, y], thing) {
    if (!this.get(this.key(x, y))?.push(thing)) this.set(this.key(x, y), [thing])
  }

  *around([x, y], reach) {
    for (let i = Math.floor((x - reach) / STEP); i * STEP <= x + reach; i++) {
      for (let j = Math.floor((y - reach) / STEP); j * STEP <= y + reach; j++) yield* this.get(this.key(i * STEP, j * STEP)) ?? []
    }
  }
}

// Spots along an arc that stands `height` off the straight line, to one side or by its sign to the other.
function arc(p, q, height, stride = STRIDE) {
  const length = distance(p, q) || 1, count = 2 * Math.min(200, Math.ceil(length / stride / 2))
  return Array.from({ length: count + 1 }, (_, k) => {
    const [x, y] = between(p, q, k / count), off = (4 * height * (k / count) * (1 - k / count)) / length
    return [x + off * (q[1] - p[1]), y - off * (q[0] - p[0])]
  })
}

class Geometry {
  constructor({ sites, bonds }, scale) {
    this.points = sites.map((site) => site.map((value) => Math.round(value * scale)))
    this.bonds = new Set(bonds.flatMap(([i, j]) => [i * sites.length + j, j * sites.length + i]))
    this.cells = new Cells()
    this.points.forEach((point, q) => this.cells.add(point, q))
  }

  bonded(i, j) { return this.bonds.has(i * this.points.length + j) }

  // x, y, width and height of all sites, with a margin.
  frame(margin, least) {
    const [[x, width], [y, height]] = [0, 1].map((k) => {
      const values = this.points.length ? this.points.map((point) => point[k]) : [0, 4 * STEP]
      const low = Math.min(...values), high = Math.max(...values), size = Math.max(high - low + 2 * margin, least[k])
      return [(low + high - size) / 2, size]
    })
    return [x, y, width, height]
  }

  // The position of a site that is too near this spot, and is not one of the line's `own`.
  obstacle(spot, own) {
    for (const q of this.cells.around(spot, CLEARANCE)) {
      if (distance(spot, this.points[q]) < CLEARANCE - 0.5 && !own.includes(q)) return this.points[q]
    }
  }

  // The first of some arcs that is clear of other sites. If none is, the best of them swerves around those in its way.
  route(p, q, own, height) {
    let best, fewest = Infinity
    const side = Math.sign(height) || 1
    for (const tried of [height, -height, ...[60, -60, 90, -90].map((more) => side * more)]) {
      const spots = arc(p, q, tried), blocked = spots.filter((spot) => this.obstacle(spot, own)).length
      if (!blocked) return spots
      if (blocked < fewest) [best, fewest] = [spots, blocked]
    }
    for (let pass = 0; pass < 4; pass++) {
      const gap = (spot, k) => k && distance(spot, best[k - 1]) > STRIDE
      best = best.flatMap((spot, k) => (gap(spot, k) ? [between(best[k - 1], spot), spot] : [spot])).map((spot) => {
        const site = this.obstacle(spot, own), off = [spot[0] + 0.1, spot[1] + 0.07]
        return site ? between(site, off, CLEARANCE / distance(site, off)) : spot
      })
    }
    return best
  }

  // Lines that tie these sites together: `near` ones along their bonds, and `far` ones across the shortest gaps left.
  ties(sites, height) {
    const near = [], far = [], reached = sites.slice(0, 1), gap = ([i, j]) => distance(this.points[i], this.points[j])
    const tie = (i, j, bend) => this.route(this.points[i], this.points[j], sites, bend)
    for (const [i, j] of sites.flatMap((a) => sites.filter((b) => a < b && this.bonded(a, b)).map((b) => [a, b]))) {
      const ends = [this.points[i], this.points[j]]
      if (arc(...ends, 0, 2 * STRIDE).some((spot) => this.obstacle(spot, sites))) far.push(tie(i, j, height))
      else near.push(ends)
    }
    while (reached.length < sites.length) {
      const cost = (pair) => (this.bonded(...pair) ? 0 : gap(pair))
      const pairs = reached.flatMap((i) => sites.filter((j) => !reached.includes(j)).map((j) => [i, j]))
      const [i, j] = pairs.reduce((a, b) => (cost(b) < cost(a) ? b : a))
      if (!this.bonded(i, j)) far.push(tie(i, j, height))
      reached.push(j)
    }
    return { near, far }
  }
}

// Each region is an edge under a body. One with far ties has a layer and a hue of its own, so it can be
// followed where it passes over or under the others. Returns the hue of each such region, by its index.
function drawRegions(parent, geometry, regions, singled = -1) {
  const layer = (name) => ({ name, halos: [], near: [], far: [] }), layers = [layer("region")], hues = new Map()
  regions.forEach((sites, index) => {
    const { near, far } = geometry.ties(sites, index % 2 ? -14 : 14)
    if (far.length) hues.set(index, `oklch(${hues.size % 2 ? 0.66 : 0.52} 0.17 ${(25 + 137.5 * hues.size) % 360})`)
    if (far.length || index === singled) layers.push(layer(index === singled ? "region singled" : "region"))
    const mine = far.length || index === singled ? layers.at(-1) : layers[0]
    if (far.length) mine.style = `--own: ${hues.get(index)}`
    mine.halos.push(...sites.map((q) => [geometry.points[q]]))
    mine.near.push(...near)
    mine.far.push(...far)
  })
  parent.replaceChildren()
  for (const { name, style = "", ...parts } of layers.sort((a, b) => a.name.length - b.name.length)) {
    const group = make(parent, "g", { class: name, style })
    if (parts.far.length) make(group, "path", { class: "far casing", d: parts.far.map(path).join("") })
    for (const coat of ["edge", "body"]) {
      for (const [part, lines] of Object.entries(parts)) {
        if (lines.length) make(group, "path", { class: `${part} ${coat}`, d: lines.map(path).join("") })
      }
    }
  }
  return hues
}
