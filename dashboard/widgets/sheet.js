// A table of fields. Each edit goes to Python with a serial number, and its field is left alone until that is answered.

const BATCH = 100

const TEMPLATE = `
<div class="frame"><table><thead><tr></tr></thead><tbody></tbody></table></div>
<form><input aria-label="New row" autocomplete="off" spellcheck="false"><button>Add row</button></form>`

export function render({ model, el }) {
  el.innerHTML = `<div class="sheet">${TEMPLATE}</div>`
  const frame = el.querySelector(".frame"), body = el.querySelector("tbody"), form = el.querySelector("form"), entry = form[0]
  const lines = new Map()
  let content = JSON.parse(model.content), serial = content.answered, made = BATCH, current = null, added = Infinity

  function send(message) {
    model.send_msg({ ...message, serial: ++serial })
    return serial
  }

  // Tab passes through one row only. The arrows and Enter lead to the others.
  function makeCurrent(line) {
    for (const control of current?.querySelectorAll("input, button") ?? []) control.tabIndex = -1
    current = line
    for (const control of current?.querySelectorAll("input, button") ?? []) control.tabIndex = 0
  }

  function field(line, row, column) {
    const input = Object.assign(document.createElement("input"), { tabIndex: -1, spellcheck: false, shown: "", awaited: 0 })
    const commit = () => {
      if (input.value === input.shown) return
      input.shown = input.value
      input.awaited = send({ kind: "write", row, column, text: input.value })
    }
    input.addEventListener("focus", () => input.select())
    input.addEventListener("blur", commit)
    input.addEventListener("keydown", ({ key }) => {
      const next = { Enter: line.nextSibling, ArrowDown: line.nextSibling, ArrowUp: line.previousSibling }[key]
      if (key === "Escape") input.value = input.shown
      if (key === "Enter") commit()
      if (next) next.cells[column].firstChild.focus()
    })
    // The arrows would move the caret of the field that they lead to, and so undo its selection.
    input.addEventListener("keydown", (event) => ["ArrowDown", "ArrowUp"].includes(event.key) && event.preventDefault())
    return input
  }

  function makeLine(row) {
    const line = document.createElement("tr")
    content.titles.forEach((_, column) => line.insertCell().append(field(line, row, column)))
    const remove = Object.assign(document.createElement("button"), { ariaLabel: "remove row", textContent: "✕", tabIndex: -1 })
    remove.addEventListener("click", () => send({ kind: "remove", row }))
    line.insertCell().append(remove)
    line.addEventListener("focusin", () => makeCurrent(line))
    lines.set(row, line)
    return line
  }

  function draw() {
    content = JSON.parse(model.content)
    el.querySelector("thead tr").replaceChildren(...[...content.titles, ""].map((textContent) => Object.assign(document.createElement("th"), { textContent })))
    frame.dataset.first = content.titles[0]
    entry.placeholder = `New row, like ${content.example}`
    const grown = content.answered >= added
    if (grown && content.rows.length <= 10 * BATCH) made = Math.max(made, content.rows.length)
    const rows = content.rows.slice(0, made), wanted = new Set(rows.map(([row]) => row))
    for (const [row, line] of lines) {
      if (wanted.has(row)) continue
      if (line.matches(":focus-within")) ((line.nextSibling ?? line.previousSibling)?.querySelector("button") ?? entry).focus()
      line.remove()
      lines.delete(row)
    }
    let place = body.firstChild
    rows.forEach(([row, cells], index) => {
      const line = lines.get(row) ?? makeLine(row)
      // Moving a line takes the focus from it, so the others move around the one that has it.
      if (line === place || line.matches(":focus-within")) place = line.nextSibling
      else body.insertBefore(line, place)
      cells.forEach((text, column) => {
        const input = line.cells[column].firstChild, whole = input.selectionEnd - input.selectionStart === input.value.length
        input.ariaLabel = `${content.titles[column]} in row ${index + 1}`
        if (input.value !== input.shown || input.awaited > content.answered || input.value === text) return
        input.value = input.shown = text
        if (whole && input.matches(":focus")) input.select()
      })
    })
    if (!current?.isConnected) makeCurrent(body.firstChild)
    if (grown) [added, frame.scrollTop] = [Infinity, frame.scrollHeight]
  }

  form.addEventListener("submit", (event) => {
    event.preventDefault()
    if (entry.value.trim()) added = send({ kind: "add", text: entry.value })
    entry.value = ""
  })
  frame.addEventListener("scroll", () => {
    if (made >= content.rows.length || frame.scrollTop + 2 * frame.clientHeight < frame.scrollHeight) return
    made += BATCH
    draw()
  })
  // A row that was refused comes back to be mended, unless the next is being typed.
  model.on("msg:custom", (text) => { entry.value ||= text })
  model.on("content", draw)
  draw()
}
