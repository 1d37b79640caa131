// A table whose rows are picked by a click or by Enter. Rows are made as they are scrolled to.

const BATCH = 100

function line(cells, kind) {
  const row = document.createElement("tr")
  for (const text of cells) row.appendChild(document.createElement(kind)).textContent = text
  return row
}

export function render({ model, el }) {
  const frame = el.appendChild(document.createElement("div")), table = frame.appendChild(document.createElement("table"))
  frame.className = "frame"
  table.createTHead().append(line(model.titles, "th"))
  const body = table.createTBody()
  let rows = []

  function extend(count) {
    for (let index = body.rows.length; index < Math.min(count, rows.length); index++) {
      const row = body.appendChild(line(rows[index], "td"))
      row.tabIndex = 0
      row.onclick = () => model.send_msg(index)
      row.onkeydown = (event) => event.key === "Enter" && row.click()
    }
  }

  function mark() {
    extend(model.marked + BATCH)
    body.querySelector("[aria-current]")?.removeAttribute("aria-current")
    const row = body.rows[model.marked]
    if (!row) return
    row.setAttribute("aria-current", "true")
    const top = row.offsetTop - table.tHead.offsetHeight, bottom = row.offsetTop + row.offsetHeight - frame.clientHeight
    frame.scrollTop = Math.min(Math.max(frame.scrollTop, bottom), top)
  }

  function fill() {
    const made = body.rows.length
    rows = JSON.parse(model.rows)
    body.replaceChildren()
    extend(made)
    mark()
  }

  frame.onscroll = () => frame.scrollTop + 2 * frame.clientHeight > frame.scrollHeight && extend(body.rows.length + BATCH)
  model.on("rows", fill)
  model.on("marked", mark)
  fill()
}
