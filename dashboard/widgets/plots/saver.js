/* global addSaveButtons, saveAnswer */

export function render({ model, el }) {
  addSaveButtons(el, (kind) => model.send_msg(kind))
  model.on("msg:custom", saveAnswer)
}
