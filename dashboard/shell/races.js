// Two ways in which Panel's React widgets lose a value that the server sends while they are being drawn.

// A widget writes each value that it has drawn back to its model. If the server has sent a newer one meanwhile, the old
// one wins, and reaches the server as if the user had chosen it. So a value that the server has replaced is refused,
// until the user next touches the page.
function refuseWriteBacks() {
  const shared = window.Bokeh.require("core/has_props").HasProps.prototype, setv = shared.setv
  let replaced = new WeakMap()
  for (const kind of ["pointerdown", "keydown", "input", "click"]) {
    window.addEventListener(kind, () => { replaced = new WeakMap() }, true)
  }
  shared.setv = function (changes, options) {
    if ("esm_constants" in this.properties) {
      const old = replaced.get(this) ?? [], entries = Object.entries(changes)
      if (options?.sync === false) {
        replaced.set(this, [...old.slice(-50), ...entries.map(([name]) => [name, this[name]])])
      } else if (entries.some(([name, value]) => old.some(([n, v]) => n === name && v === value))) {
        return
      }
    }
    setv.call(this, changes, options)
  }
}

// A new widget reads its values at once, and listens for changes only after it is drawn. So it reads them again then.
function catchUp() {
  const shared = window.Bokeh.Panel.ReactiveESM.prototype, watch = shared.watch
  shared.watch = function (view, name, listener, isState) {
    watch.call(this, view, name, listener, isState)
    if (isState) listener()
  }
}

refuseWriteBacks()
catchUp()
