"""The built site, page by page in a real browser at the width of a phone."""

import json
import os
import re
from pathlib import Path

import nbformat
import papermill
import pytest
from bs4 import BeautifulSoup

import kp_core
import kp_pinns
from kp_pinns.study.locations import results_dir
from tools.book import HTML, toc_pages
from tools.browser import PHONE_WIDTH, find_chromium, find_faults, launch, serve, visit
from tools.chapters import NOTEBOOKS, kernel_config, read_script

# Pages that Sphinx adds are taken from the disk; those of the contents must be there.
PAGES = sorted(
    {f"{page}.html" for page in toc_pages()}
    | {"genindex.html", "search.html"}
    | {page.relative_to(HTML).as_posix() for page in HTML.glob("_modules/**/*.html")}
)
CHAPTERS = [page for page in toc_pages() if page.startswith("notebooks/")]
# A role, a directive, a label, an equation's label, and a link into the book's sources.
MYST = re.compile(r"\{[\w:-]+\}`|(```|:::)\{|^:::|^\(\S+\)=$|\$\$ *\(\S+\)$|\]\(\.\./", re.M)


def article(page):
    return BeautifulSoup((HTML / f"{page}.html").read_bytes(), "html.parser").article


def sources(notebook, kind):
    return [cell.source for cell in notebook.cells if cell.cell_type == kind]


def unadorned(text):
    """Drop Markdown's escapes, and the quotation marks that Sphinx curls."""
    return re.sub(r"[\\'\"‘’“”]", "", text)


def unavailable(reason):
    if os.environ.get("KP_PINNS_REQUIRE_BROWSER"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="module")
def browser():
    executable = find_chromium()
    if executable is None:
        unavailable("No Chromium was found. Install one, or name it in KP_PINNS_CHROMIUM.")
    with launch(executable) as running:
        yield running


@pytest.fixture(scope="module")
def site():
    if not (HTML / "index.html").is_file():
        unavailable("The site is not built. Run `make book` or `make preview`.")
    with serve(HTML) as url:
        yield url


@pytest.mark.parametrize("path", PAGES)
def test_page_has_no_faults(browser, site, path):
    assert find_faults(browser, HTML, site, path) == []


def test_root_leads_to_the_front_page(browser, site):
    with browser.new_page() as page:
        page.goto(site, wait_until="commit")
        page.wait_for_url(f"{site}book/index.html")
        assert "KP-PINNs" in page.title()


def test_search_works_offline(browser, site):
    with visit(browser, site, "search.html?q=nugget") as (page, faults):
        page.wait_for_selector("#search-results a[href*='notation.html']")
    assert faults == []


def test_contents_open_on_a_phone(browser, site):
    with visit(browser, site, "book/index.html") as (page, faults):
        page.locator(".primary-toggle:visible").click()
        page.locator(".bd-sidebar-primary a[href$='notation.html']").click(timeout=20_000)
        page.wait_for_url("**/notation.html")
    assert faults == []


@pytest.mark.parametrize("chapter", CHAPTERS)
def test_a_download_has_the_code_and_the_numbers_of_its_page(site, chapter):
    source = f"_sources/{chapter}.ipynb"
    assert f'href="../{source}"' in (HTML / f"{chapter}.html").read_text(encoding="utf-8")
    download = nbformat.read(HTML / source, as_version=4)
    nbformat.validate(download)
    script = read_script(NOTEBOOKS / f"{Path(chapter).name}.py")
    assert sources(download, "code") == sources(script, "code")

    prose = "\n".join(sources(download, "markdown"))
    assert [found[0] for found in MYST.finditer(prose)] == []
    numbers = [span.get_text() for span in article(chapter).select(".pasted-text")]
    assert [number for number in numbers if unadorned(number) not in unadorned(prose)] == []
    linked = set(re.findall(r"\]\((\w+)\.ipynb\)", prose))
    assert {f"notebooks/{name}" for name in linked} <= set(CHAPTERS)


def test_a_download_runs_in_an_empty_folder(site, tmp_path):
    download = HTML / "_sources" / "notebooks" / "kernel_packets.ipynb"
    done = papermill.execute_notebook(
        download, None, cwd=tmp_path, progress_bar=False, config=kernel_config()
    )
    assert all(cell.execution_count for cell in done.cells if cell.cell_type == "code")


def test_a_figure_opens_larger_on_a_phone_and_closes_again(browser, site):
    with visit(browser, site, "notebooks/stiff.html") as (page, faults):
        small, large = page.locator("figure img").first, page.locator("dialog[open] img")
        for close in (
            page.get_by_role("button", name="Close").click,
            lambda: large.press("Escape"),
        ):
            small.click()
            assert large.bounding_box(timeout=10_000)["width"] > 2 * small.bounding_box()["width"]
            assert large.evaluate("image => image.src") == small.evaluate("image => image.src")
            close()
            large.wait_for(state="detached", timeout=10_000)
    assert faults == []


def test_the_verdicts_are_a_table_on_a_desktop_and_a_list_on_a_phone(browser, site):
    for width, stacked in ((1280, False), (PHONE_WIDTH, True)):
        with visit(browser, site, "notebooks/verdicts.html", width=width) as (page, _):
            row = page.locator("table:has(th:text-is('Evidence')) tbody tr").first
            assert ("Evidence" in row.inner_text()) == stacked
            first, last = (cell.bounding_box() for cell in row.locator("td").all()[:2])
            assert (first["x"] == last["x"]) == stacked


def test_the_bibliography_links_to_its_works(site):
    entries = article("book/bibliography").select(".citation")
    unlinked = [entry.get_text() for entry in entries if not entry.select("a[href^='https://']")]
    # The bibliography has no checked identifier for this one.
    assert entries and [text for text in unlinked if "Bramble" not in text] == []


def test_every_public_problem_is_explained(site):
    board = json.loads((results_dir() / "public" / "scoreboard.json").read_bytes())
    rows = article("notebooks/public").select("#what-the-names-mean tbody tr")
    assert [row.td.get_text() for row in rows] == [c["title"] for c in board["cases"].values()]


def test_the_reference_has_every_public_name(site):
    page = (HTML / "book" / "api.html").read_text(encoding="utf-8")
    names = [f"{m.__name__}.{name}" for m in (kp_core, kp_pinns) for name in m.__all__]
    assert [name for name in names if f'id="{name}"' not in page] == []


def test_each_kind_of_fault_is_found(browser, site, tmp_path: Path):
    (tmp_path / "mathjax").symlink_to(HTML / "_static" / "mathjax")
    (tmp_path / "bad.html").write_text(
        rf"""<!doctype html>
        <script>MathJax = {{tex: {{packages: {{"[-]": ["noundefined"]}}}}}}</script>
        <script src="mathjax/tex-chtml.js"></script>
        <article>
          <span class="math">x^2</span> <span class="math">\(\nosuchmacro\)</span>
          <p>Left as $x^2$.</p>
          <img src="absent.png"> <img src="{site}_static/favicon.svg">
          <a href="absent.html">page</a> <a href="#absent">anchor</a>
          <details><div style="width: 500px">wide</div></details>
          <a href="other.html#equation-wave">(1)</a> <a href="#table-6">Table 6</a>
          <section id="table-6"><h2>Times</h2> <h3>Columns</h3></section>
          <table style="width: 60px"><tr><td>{"some words " * 8}</td></tr></table>
          <div style="overflow-x: auto"><table style="width: 900px">
            <tr><td>name</td><td>1</td></tr>
          </table></div>
          <div style="overflow-x: auto"><table style="width: 900px">
            <tr><td style="position: sticky; left: 0; width: 330px">name</td><td>1</td></tr>
          </table></div>
          <p style="overflow: hidden"><span class="math">\({"x + " * 30} x\)</span></p>
          <script>absent()</script>
        </article>"""
    )
    (tmp_path / "other.html").write_text('<p id="equation-wave">')
    # The book's own server stands in for the other host.
    with serve(tmp_path) as url:
        faults = find_faults(browser, tmp_path, url, "bad.html")
    kinds = [fault.split(":")[0] for fault in faults]
    assert kinds.count("broken link") == 2
    assert set(kinds) == {
        "broken image",
        "broken link",
        "console error",
        "cramped prose",
        "equation without its chapter",
        "failed maths",
        "image cannot be enlarged",
        "link misses its table",
        "maths cut off",
        "raw markup",
        "request to another host",
        "row names hide the table",
        "row names scroll away",
        "script error",
        "sideways scrolling",
        "undescribed image",
        "unrendered maths",
    }
