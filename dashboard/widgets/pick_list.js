// A table whose rows are picked by a click or by Enter. Rows are made as they are scrolled to.

const BATCH = 100

// A cell is text, or a list of [text, colour] for coloured chips.
function line(cells, kind) {
  const row = document.createElement("tr")
  for (const content of cells) {
    const cell = row.appendChild(document.createElement(kind))
    if (!Array.isArray(content)) cell.textContent = content
    for (const [text, colour] of Array.isArray(content) ? content : []) {
      const chip = Object.assign(document.createElement("b"), { textContent: text })
      chip.style.background = colour
      cell.append(chip, " ")
    }
  }
  return row
}

export function render({ model, el }) {
  const frame = el.appendChild(document.createElement("div")), table = frame.appendChild(document.createElement("table"))
  frame.className = "frame"
  const head = table.createTHead(), body = table.createTBody()
  let rows = []

  function extend(count) {
    for (let index = body.rows.length; index < Math.min(count, rows.length); index++) {
      const row = body.appendChild(line(rows[index], "td"))
      row.tabIndex = -1
      row.addEventListener("click", () => model.send_msg(index))
    }
  }

  // Tab stops at one row only. The arrows lead to the others.
  function stopAt(row) {
    body.querySelector("[tabindex='0']")?.setAttribute("tabindex", -1)
    row?.setAttribute("tabindex", 0)
  }

  function mark() {
    extend(model.marked + BATCH)
    body.querySelector("[aria-current]")?.removeAttribute("aria-current")
    const row = body.rows[model.marked]
    stopAt(body.querySelector(":focus") ?? row ?? body.rows[0])
    if (!row) return
    row.setAttribute("aria-current", "true")
    const top = row.offsetTop - head.offsetHeight, bottom = row.offsetTop + row.offsetHeight - frame.clientHeight
    frame.scrollTop = Math.min(Math.max(frame.scrollTop, bottom), top)
  }

  function fill() {
    const made = body.rows.length, focused = body.querySelector(":focus")?.sectionRowIndex
    rows = JSON.parse(model.rows)
    head.replaceChildren(line(model.titles, "th"))
    body.replaceChildren()
    extend(made)
    body.rows[focused]?.focus()
    mark()
  }

  body.addEventListener("focusin", ({ target }) => stopAt(target))
  body.addEventListener("keydown", (event) => {
    const row = event.target, next = { ArrowDown: row.nextSibling, ArrowUp: row.previousSibling }[event.key]
    if (next) next.focus()
    else if (["Enter", " "].includes(event.key)) row.click()
    else return
    event.preventDefault()
  })
  frame.addEventListener("scroll", () => frame.scrollTop + 2 * frame.clientHeight > frame.scrollHeight && extend(body.rows.length + BATCH))
  model.on("rows", fill)
  model.on("titles", fill)
  model.on("marked", mark)
  fill()
}
