"""What the build adds to each page, and to each notebook that a reader downloads."""

import nbformat
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from markdown_it import MarkdownIt
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from tools import pages
from tools.downloads import NOTE, Citation, MarkupError, Targets, plain_notebook

TARGETS = Targets(
    titles={"notebooks/a": "This", "notebooks/b": "That", "docs/solver": "The solver"},
    labels={"table-2": ("notebooks/b", "Table 2, reproduced")},
    equations={"here": ("notebooks/a", 2), "there": ("notebooks/b", 1)},
    citations={"ada": Citation("Ada et al.", "1843", "https://example.org/a")},
)
AWKWARD = '<b>x</b> & "y" *z* [a](b) $1 | `2` &amp;'


def download(prose, value="0.01234", **metadata):
    scrap = {"scrapbook": {"name": "error", "mime_prefix": "hidden/"}}
    glued = new_output("display_data", {"hidden/text/plain": value}, metadata=scrap)
    code = new_code_cell("'{doc}`b`'", outputs=[glued], metadata=metadata)
    return plain_notebook(
        new_notebook(cells=[new_markdown_cell(prose), code]), "notebooks/a", TARGETS
    )


def parse(html):
    return BeautifulSoup(html, "html.parser")


@pytest.mark.parametrize(
    ("myst", "plain"),
    [
        ("{glue:text}`error:.1e` or {glue:text}`error`", "1.2e-02 or 0.01234"),
        ("{doc}`b`, {doc}`two\nlines <b>`", "[“That”](b.ipynb), [two lines](b.ipynb)"),
        ("{doc}`../docs/solver`, [cells](../docs/solver.md#how)", "“The solver”, cells"),
        ("{ref}`Table 2 <table-2>`", "[Table 2](b.ipynb)"),
        ("{eq}`here`, {eq}`there`", "(2), [(1) in “That”](b.ipynb)"),
        ("(label)=\n## Title\n\n$$\nx\n$$ (here)", "## Title\n\n$$\nx\n\\tag{2}\n$$"),
        ("{cite:t}`ada`", "[Ada et al. (1843)](<https://example.org/a>)"),
        ("{class}`~kp_pinns.Problem`", "`Problem`"),
        ("```{note}\n:class: tip\nSee {eq}`here`.\n```", "---\n\n**Note**\n\nSee (2).\n\n---"),
        (
            ":::{dropdown} Solution\n```py\n{eq}`here`\n```\n:::",
            "<details><summary>Solution</summary>\n\n```py\n{eq}`here`\n```\n\n</details>",
        ),
        ("``{doc}`b` `` and $[a](b.md)$", "``{doc}`b` `` and $[a](b.md)$"),
    ],
)
def test_myst_becomes_plain_markdown(myst, plain):
    assert download(myst).cells[0].source == plain


def test_a_download_keeps_its_code_and_gains_its_captions():
    notebook = download("# Title", mystnb={"figure": {"caption": "At {glue:text}`error:.0%`."}})
    nbformat.validate(notebook)
    assert [cell.source for cell in notebook.cells] == ["# Title", NOTE, "'{doc}`b`'", "> At 1%."]


def test_glued_text_stays_text():
    markdown = download("{glue:text}`error`", repr(AWKWARD)).cells[0].source
    assert parse(MarkdownIt().render(markdown)).p.contents == [AWKWARD]


@pytest.mark.parametrize("myst", ["{kbd}`Ctrl`", "```{figure} a.png\n```"])
def test_markup_with_no_plain_form_is_refused(myst):
    with pytest.raises(MarkupError, match="kbd|figure"):
        download(myst)


def test_an_image_takes_its_caption_unless_it_has_alt_text():
    page = parse(
        '<figure><img src="a" alt="a"><img src="b" alt="Its own."><p class="caption-text"></p>'
        '</figure><img src="c" alt="c">'
    )
    page.p.string = rf"\(\lambda = \tfrac12\), \(\Delta\mathcal{{L}}\) {AWKWARD}"
    assert pages.describe_images(page) == ["c"]
    alts = [image["alt"] for image in parse(str(page)).select("figure img")]
    assert alts == [f"λ = 1/2, ΔL {AWKWARD}", "Its own."]


def test_a_table_of_prose_repeats_its_headings_as_text():
    rows = pd.DataFrame({"Claim": ["C1"], AWKWARD: ["word " * 12], "Runs": [3]})
    page = parse(f'<div class="cell_output">{rows.to_html(index=False)}</div>')
    pages.adapt_tables(page)
    labels = parse(str(page)).select("table.prose .column-name")
    assert [label.contents for label in labels] == [[AWKWARD], ["Runs"]]


def test_each_level_of_an_index_names_its_rows():
    rows = pd.DataFrame({"error": [1, 2]}, index=pd.MultiIndex.from_product([["KP"], ["a", "b"]]))
    page = parse(f'<div class="cell_output">{rows.to_html()}</div>')
    pages.adapt_tables(page)
    marked = {
        cell.get_text(): cell["data-row-name"] for cell in page.select("tbody [data-row-name]")
    }
    assert marked == {"KP": "0", "a": "1", "b": "1"}
