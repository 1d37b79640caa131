// Ways in which a value is lost between the server and widgets that are being drawn.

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

// Bokeh takes the models of a patch from the server for ones that the server has yet to hear of, and sends them back
// whole with its next message. If a widget has put a function into one by then, that and every later message fails.
function trustTheServer() {
  const shared = window.Bokeh.require("document/document").Document.prototype, apply = shared.apply_json_patch
  shared.apply_json_patch = function (patch, buffers) {
    apply.call(this, patch, buffers)
    const visit = (node) => {
      if (node?.type === "object") this._new_models.delete(this._all_models.get(node.id))
      if (node && typeof node === "object") Object.values(node).forEach(visit)
    }
    visit(patch.events)
  }
}

refuseWriteBacks()
catchUp()
trustTheServer()
