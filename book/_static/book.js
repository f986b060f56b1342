// What the style sheet cannot do alone. The marks that it looks for come from tools/pages.py.

// A figure opens over the page, large enough to read, and scrolls there. A tap or Escape closes it.
document.addEventListener("click", (event) => {
  const link = event.target.closest("a.enlarge");
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();

  const dialog = Object.assign(document.createElement("dialog"), { className: "enlarged" });
  const close = Object.assign(document.createElement("button"), { textContent: "Close" });
  const image = Object.assign(new Image(), { src: link.href, alt: link.querySelector("img").alt });
  dialog.setAttribute("aria-label", "Enlarged figure");
  dialog.append(close, image);
  dialog.addEventListener("click", () => dialog.close());
  dialog.addEventListener("close", () => dialog.remove());
  document.body.append(dialog);
  dialog.showModal();
});

// Where rows are named by several columns, each column stops at the edge of the one before it.
document.addEventListener("DOMContentLoaded", () => {
  const observer = new ResizeObserver((entries) => {
    for (const { target: table } of entries) {
      const column = (number) => table.querySelectorAll(`[data-row-name="${number}"]`);
      for (let number = 0, left = -1; column(number).length; number++) {
        for (const cell of column(number)) cell.style.left = `${left}px`;
        left += [...column(number)].at(-1).getBoundingClientRect().width;
      }
    }
  });
  for (const table of document.querySelectorAll("article table")) {
    if (table.querySelector('[data-row-name="1"]')) observer.observe(table);
  }
});
