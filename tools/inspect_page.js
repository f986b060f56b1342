// Runs in the browser: unfolds the page and returns a list of what a reader would find broken.
() => {
  const faults = [];
  const all = (selector) => [...document.querySelectorAll(selector)];
  const quote = (text) => text.trim().replace(/\s+/g, " ").slice(0, 100);
  const box = (element) => element.getBoundingClientRect();
  const countLines = (element) => {
    const contents = document.createRange();
    contents.selectNodeContents(element);
    const { lineHeight, fontSize } = getComputedStyle(element);
    return Math.round(box(contents).height / (parseFloat(lineHeight) || 1.2 * parseFloat(fontSize)));
  };
  const scrollToEnd = (element) => {
    element.scrollTo({ left: element.scrollWidth, behavior: "instant" });
    return element.scrollLeft > 2;
  };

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
    if (!image.closest("article")) continue;
    if (!/\w \w/.test(image.alt) || markup.test(image.alt)) {
      faults.push(`undescribed image: ${quote(image.alt || image.src)}`);
    }
    if (image.closest("a")?.href !== image.src) {
      faults.push(`image cannot be enlarged: ${image.getAttribute("src")}`);
    }
  }

  // A displayed formula scrolls, and shows that it does. One inside a sentence just ends.
  for (const maths of all("article span.math mjx-math")) {
    const line = maths.closest("p, li, td, th, dd, figcaption, summary") ?? document.body;
    if (box(maths).right > box(line).right + 1) {
      faults.push(`maths cut off: ${quote(line.textContent)}`);
    }
  }

  for (const link of all('article a[href*="#equation-"]')) {
    if (link.pathname !== location.pathname && /^\(\d+\)$/.test(link.textContent)) {
      faults.push(`equation without its chapter: ${link.getAttribute("href")}`);
    }
  }

  for (const table of all("article table:not(.indextable)")) {
    const cramped = [...table.querySelectorAll("td")].find((cell) => {
      const lines = countLines(cell);
      return lines >= 6 && cell.innerText.split(/\s+/).length < 3.5 * lines;
    });
    if (cramped) faults.push(`cramped prose: ${quote(cramped.innerText)}`);

    let scroller = table;
    while (scroller.matches("article *") && !scrollToEnd(scroller)) scroller = scroller.parentElement;
    if (!scroller.matches("article *")) continue;
    const frame = box(scroller);
    const names = [...table.querySelectorAll("tbody th, tbody td:first-child")];
    if (names.some((name) => box(name).left < frame.left - 2)) {
      faults.push(`row names scroll away: ${quote(table.innerText)}`);
    } else if (names.some((name) => box(name).right > frame.left + 0.65 * frame.width)) {
      faults.push(`row names hide the table: ${quote(table.innerText)}`);
    }
  }

  const { scrollWidth, clientWidth } = document.documentElement;
  if (scrollWidth > clientWidth) {
    faults.push(`sideways scrolling: ${scrollWidth} px on a screen of ${clientWidth} px`);
  }
  return faults;
}
