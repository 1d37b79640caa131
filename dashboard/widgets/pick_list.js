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

// Numbers by size, and then text.
function compare(a, b, direction) {
  const [x, y] = [a, b].map(parseFloat)
  return isNaN(x) - isNaN(y) || direction * (isNaN(x) ? a.localeCompare(b, "en", { numeric: true }) : x - y)
}

export function render({ model, el }) {
  const frame = el.appendChild(document.createElement("div")), table = frame.appendChild(document.createElement("table"))
  frame.className = "frame"
  const head = table.createTHead(), body = table.createTBody()
  let rows = [], order = [], column = 0, direction = 0

  function extend(count) {
    for (const index of order.slice(body.rows.length, count)) {
      const row = body.appendChild(line(rows[index].slice(0, model.titles.length), "td"))
      row.className = rows[index][model.titles.length] ?? ""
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
    const place = order.indexOf(model.marked)
    extend(place + BATCH)
    body.querySelector("[aria-current]")?.removeAttribute("aria-current")
    const row = body.rows[place]
    stopAt(body.querySelector(":focus") ?? row ?? body.rows[0])
    if (!row) return
    row.setAttribute("aria-current", "true")
    const top = row.offsetTop - head.offsetHeight, bottom = row.offsetTop + row.offsetHeight - frame.clientHeight
    frame.scrollTop = Math.min(Math.max(frame.scrollTop, bottom), top)
  }

  function fill() {
    const made = body.rows.length, focused = body.querySelector(":focus")?.sectionRowIndex
    rows = JSON.parse(model.rows)
    order = [...rows.keys()].sort((a, b) => direction && compare(rows[a][column], rows[b][column], direction))
    head.replaceChildren(line(model.titles, "th"))
    for (const title of model.sortable ? head.rows[0].cells : []) {
      title.tabIndex = 0
      title.ariaSort = ["descending", "none", "ascending"][1 + direction * (title.cellIndex === column)]
    }
    body.replaceChildren()
    extend(made)
    body.rows[focused]?.focus()
    mark()
  }

  head.addEventListener("keydown", (event) => event.key === "Enter" && event.target.click())
  head.addEventListener("click", ({ target }) => {
    if (!target.ariaSort) return
    direction = { none: 1, ascending: -1, descending: 0 }[target.ariaSort]
    column = target.cellIndex
    fill()
    head.rows[0].cells[column].focus()
  })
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
