// Runs in the browser: unfolds the page and returns a list of what a reader would find broken.
() => {
  const faults = [];
  const all = (selector) => [...document.querySelectorAll(selector)];
  const quote = (text) => text.trim().replace(/\s+/g, " ").slice(0, 100);

  for (const details of all("article details")) details.open = true;
  for (const folded of all(".toggle-hidden")) folded.classList.remove("toggle-hidden");

  for (const maths of all(".math")) {
    if (!maths.querySelector("mjx-container")) {
      faults.push(`unrendered maths: ${quote(maths.textContent)}`);
    }
  }
  for (const error of all("mjx-merror")) {
    faults.push(`failed maths: ${error.getAttribute("data-mjx-error")}`);
  }

  // Markup that was never recognised as such has no class to give it away.
  const markup = /\$[^$\s][^$]*\$|\$\$|\\[a-zA-Z]{2,}|\\[([]|\{(glue|eq|ref|doc|cite)[:}]/;
  for (const article of all("article")) {
    const walker = document.createTreeWalker(article, NodeFilter.SHOW_TEXT);
    while (walker.nextNode()) {
      const { data, parentElement } = walker.currentNode;
      if (markup.test(data) && !parentElement.closest("pre, code, script, style, .math")) {
        faults.push(`raw markup: ${quote(data)}`);
      }
    }
  }

  for (const image of document.images) {
    if (!image.naturalWidth) faults.push(`broken image: ${image.getAttribute("src")}`);
  }

  const { scrollWidth, clientWidth } = document.documentElement;
  if (scrollWidth > clientWidth) {
    faults.push(`sideways scrolling: ${scrollWidth} px on a screen of ${clientWidth} px`);
  }
  return faults;
}
