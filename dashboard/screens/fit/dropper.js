// A button that opens files, and a drop target as large as the window while that button is in sight.

const CHUNK = 4 * 2 ** 20 // well below the server's limit on one message

export function render({ model, el }) {
  el.innerHTML = `
    <button type="button">Add files</button><input type="file" multiple hidden aria-label="Files to fit">
    <div class="veil" popover="manual">Drop a model, a plan, data or saved results</div>`
  const [button, input, veil] = el.children
  let queue = Promise.resolve(), answered = () => {}
  // One chunk is on its way at a time, so the button can tell how far the upload is.
  const send = (message) => new Promise((resolve) => {
    answered = resolve
    model.send_msg(message)
  })
  model.on("msg:custom", () => answered())

  async function upload(files) {
    const total = files.reduce((sum, file) => sum + file.size, 0)
    let sent = 0, name = ""
    try {
      if (total > model.limit) return await send({ kind: "large" })
      for (const [index, file] of files.entries()) {
        name = file.name
        for (let start = 0; start === 0 || start < file.size; start += CHUNK) {
          button.textContent = `Sent ${Math.round((100 * sent) / (total || 1))} %`
          const data = await file.slice(start, start + CHUNK).arrayBuffer()
          await send({ kind: "chunk", index, name, date: file.lastModified / 1000, data })
          sent += data.byteLength
        }
      }
      await send({ kind: "done" })
    } catch {
      await send({ kind: "unreadable", name })
    } finally {
      button.textContent = "Add files"
    }
  }

  function take(list) {
    const files = [...list]
    if (files.length) queue = queue.then(() => upload(files))
  }

  button.addEventListener("click", () => input.click())
  input.addEventListener("change", () => {
    take(input.files)
    input.value = ""
  })
  const listening = new AbortController()
  for (const type of ["dragover", "dragleave", "drop"]) {
    window.addEventListener(type, (event) => {
      if (!button.checkVisibility() || !event.dataTransfer.types.includes("Files")) return
      event.preventDefault()
      veil.togglePopover(type === "dragover")
      if (type === "drop") take(event.dataTransfer.files)
    }, { signal: listening.signal })
  }
  model.on("remove", () => listening.abort())
}
