"""Open the built site in headless Chromium, cut off from every other host, and find its faults."""

from __future__ import annotations

import os
import re
import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urlsplit

from bs4 import BeautifulSoup
from playwright.sync_api import Browser, Page, Route, sync_playwright

PHONE_WIDTH = 390

_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
_INSPECT = Path(__file__).with_name("inspect_page.js")
_SETTLE = "async () => { await window.MathJax?.startup?.promise; await document.fonts.ready; }"


def find_chromium() -> str | None:
    """Return the browser that `KP_PINNS_CHROMIUM` names, or else one on the PATH."""
    chosen = os.environ.get("KP_PINNS_CHROMIUM")
    names = [chosen] if chosen else ["chromium", "chromium-browser", "google-chrome"]
    return next(filter(None, map(shutil.which, names)), None)


@contextmanager
def launch(executable: str) -> Iterator[Browser]:
    """Yield a headless browser."""
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=executable, args=_FLAGS) as browser,
    ):
        yield browser


class _QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, format: str, *args: object) -> None:
        pass


@contextmanager
def serve(folder: Path) -> Iterator[str]:
    """Serve a folder on a free port of the loopback address, and yield its URL."""
    handler = partial(_QuietHandler, directory=str(folder))
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/"
        finally:
            server.shutdown()


@contextmanager
def visit(
    browser: Browser, site: str, path: str, *, width: int = PHONE_WIDTH, dark: bool = False
) -> Iterator[tuple[Page, list[str]]]:
    """Yield a page of the site once its maths is set, and a growing list of what went wrong."""
    faults: list[str] = []

    def block(route: Route) -> None:
        faults.append(f"request to another host: {route.request.url}")
        route.abort()

    with browser.new_context(
        viewport={"width": width, "height": 844}, color_scheme="dark" if dark else "light"
    ) as context:
        context.set_default_timeout(120_000)
        context.route(lambda url: not url.startswith(site), block)
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(f"script error: {error.message}"))
        page.on(
            "console",
            lambda message: (
                faults.append(f"console error: {message.text} {message.location['url']}")
                if message.type == "error"
                else None
            ),
        )
        page.goto(site + path)
        page.evaluate(_SETTLE)
        yield page, faults


def find_faults(browser: Browser, folder: Path, site: str, path: str) -> list[str]:
    """Return everything that is wrong with one page of `folder`, which is served at `site`."""
    with visit(browser, site, path) as (page, faults):
        faults += page.evaluate(_INSPECT.read_text(encoding="utf-8"))
        links = page.evaluate("[...document.links].map(link => link.href)")
    internal = sorted({link for link in links if link.startswith(site)})
    faults += [f"broken link: {link}" for link in internal if not _exists(folder, link)]
    return faults + [f"link misses its table: {link}" for link in internal if _astray(folder, link)]


def _astray(folder: Path, link: str) -> bool:
    """Tell whether a link to one of the paper's tables lands elsewhere than just above a table."""
    parts = urlsplit(link)
    if not re.fullmatch(r"table-\d+", parts.fragment) or not _exists(folder, link):
        return False
    page = BeautifulSoup((folder / unquote(parts.path).lstrip("/")).read_bytes(), "html.parser")
    following = page.select(f"#{parts.fragment}")[0].find_all_next(re.compile(r"^(h\d|table)$"))
    # The section's own heading may come first, but no other.
    return "table" not in [element.name for element in following[:2]]


def _exists(folder: Path, link: str) -> bool:
    parts = urlsplit(link)
    file = folder / unquote(parts.path).lstrip("/")
    return file.is_file() and (not parts.fragment or unquote(parts.fragment) in _anchors(file))


@cache
def _anchors(file: Path) -> set[str]:
    page = BeautifulSoup(file.read_bytes(), "html.parser")
    return {str(element["id"]) for element in page.select("[id]")}
