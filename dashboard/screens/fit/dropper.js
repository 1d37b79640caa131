// A drop target as large as the window, and the dialog that opens files.

const CHUNK = 4 * 2 ** 20 // well below the server's limit on one message
const INVITATION = "Drop a model, a plan, data, a folder of data or saved results"

// [path, file] of each file in a dropped file or folder. Hidden files are the system's, and no data.
async function filesIn(entry) {
  if (entry.isFile) return [[entry.fullPath.slice(1), await new Promise((...ends) => entry.file(...ends))]]
  const reader = entry.createReader(), inner = []
  for (let more; (more = await new Promise((...ends) => reader.readEntries(...ends))).length;) inner.push(...more)
  return (await Promise.all(inner.filter(({ name }) => !name.startsWith(".")).map(filesIn))).flat()
}

export function render({ model, el }) {
  el.innerHTML = `<div class="veil" popover="manual"></div><input type="file" multiple hidden aria-label="Files to open">`
  const [veil, input] = el.children
  let queue = Promise.resolve(), answered = () => {}
  // One chunk is on its way at a time, so the page can tell how far the upload is.
  const send = (message) => new Promise((resolve) => {
    answered = resolve
    model.send_msg(message)
  })
  model.on("msg:custom", () => answered())

  function say(text) {
    veil.textContent = text
    veil.togglePopover(Boolean(text))
  }

  async function upload(listing) {
    let sent = 0, name = "A file"
    try {
      const files = await listing, total = files.reduce((sum, [, file]) => sum + file.size, 0)
      if (total > model.limit) return await send({ kind: "large" })
      for (const [index, [path, file]] of files.entries()) {
        name = path
        for (let start = 0; start === 0 || start < file.size; start += CHUNK) {
          if (total > CHUNK) say(`Sent ${Math.round((100 * sent) / (total || 1))} %`)
          const data = await file.slice(start, start + CHUNK).arrayBuffer()
          await send({ kind: "chunk", index, name, date: file.lastModified / 1000, data })
          sent += data.byteLength
        }
      }
      await send({ kind: "done" })
    } catch {
      await send({ kind: "unreadable", name })
    } finally {
      say("")
    }
  }

  const take = (listing) => { queue = queue.then(() => upload(listing)) }

  window.addEventListener("choosefiles", () => input.click())
  input.addEventListener("change", () => {
    if (input.files.length) take([...input.files].map((file) => [file.name, file]))
    input.value = ""
  })
  for (const type of ["dragover", "dragleave", "drop"]) {
    window.addEventListener(type, (event) => {
      if (!event.dataTransfer.types.includes("Files")) return
      event.preventDefault()
      event.stopPropagation()
      say(type === "dragover" ? INVITATION : "")
      if (type !== "drop") return
      // The items can be read only during the event. A file that is not on disk, as from a mail, has no entry.
      const listings = [...event.dataTransfer.items].filter(({ kind }) => kind === "file").map((item) => {
        const entry = item.webkitGetAsEntry(), file = item.getAsFile()
        return entry?.isDirectory ? filesIn(entry) : [[file.name, file]]
      })
      take(Promise.all(listings).then((lists) => lists.flat()))
    }, true)
  }
}
