"""A Sphinx extension that finishes each page's HTML: figures, tables and cited equations.

It works on the HTML because pandas's tables reach Sphinx as HTML already. The classes that it adds
are styled in `book/_static/book.css`.
"""

from __future__ import annotations

import copy
import posixpath
import re
import unicodedata
from collections.abc import Mapping
from typing import Any

from bs4 import BeautifulSoup, Tag
from sphinx.application import Sphinx
from sphinx.util import logging

# A table is prose if a cell has this many words, times its columns. On a phone, such a cell would
# run to five lines or more, of two or three words each.
PROSE_WORDS_TIMES_COLUMNS = 24
# Fewer words than this are a label or a number with its interval, however many columns there are.
PROSE_WORDS = 6
# A row name of more characters than this would fill six lines of the column that stays in view.
LONGEST_ROW_NAME = 70

_LOGGER = logging.getLogger(__name__)
_SYMBOLS = {"ell": "ℓ", "times": "×", "pm": "±", "le": "≤", "ge": "≥", "infty": "∞", "top": "T"}
_TEX_STYLES = {"text", "mathrm", "mathcal", "mathbf", "mathbb", "operatorname", "left", "right"}


def plain_maths(text: str) -> str:
    r"""Return text in which each formula can be read aloud: \(\nu = 1/2\) becomes ν = 1/2."""

    def symbol(command: re.Match[str]) -> str:
        name = command[1]
        case = "CAPITAL" if name[0].isupper() else "SMALL"
        letter = name.upper().removeprefix("VAR").replace("LAMBDA", "LAMDA")  # Unicode's spelling.
        try:
            return unicodedata.lookup(f"GREEK {case} LETTER {letter}")
        except KeyError:
            return "" if name in _TEX_STYLES else _SYMBOLS.get(name, f" {name} ")

    def formula(found: re.Match[str]) -> str:
        tex = re.sub(r"\\[dt]?frac(?:(\d)(\d)|\{(.*?)\}\{(.*?)\})", r"\1\3/\2\4", found[1])
        tex = re.sub(r"\\[,;! ]", " ", re.sub(r"\\([a-zA-Z]+)", symbol, tex))
        return re.sub(r"[\\{}]", "", tex)

    return " ".join(re.sub(r"\\\((.*?)\\\)", formula, text, flags=re.DOTALL).split())


def describe_images(page: BeautifulSoup) -> list[str]:
    """Give each image that has no alt text its caption. Return the files of those with neither."""
    undescribed = []
    for image in page.select("img"):
        if image.get("alt") not in (None, image["src"]):  # Sphinx falls back on the path.
            continue
        figure = image.find_parent("figure")
        if figure and (caption := figure.select_one(".caption-text")):
            image["alt"] = plain_maths(caption.get_text())
        else:
            undescribed.append(str(image["src"]))
    return undescribed


def link_images(page: BeautifulSoup) -> None:
    """Make each image a link to its own file, which `book.js` opens over the page."""
    for image in page.select("img"):
        link = image.find_parent("a")
        if link is None:
            link = image.wrap(page.new_tag("a", href=str(image["src"])))
        if link.get("href") == image["src"]:
            link["class"] = "enlarge"


def name_cited_chapters(page: BeautifulSoup, name: str, titles: Mapping[str, str]) -> None:
    """Add its chapter to the number of each equation that the page `name` cites from another."""
    for link in page.select('a.internal[href*=".html#equation-"]'):
        file = str(link["href"]).partition(".html#")[0]
        cited = posixpath.normpath(posixpath.join(posixpath.dirname(name), file))
        if re.fullmatch(r"\(\d+\)", link.get_text()):
            link.string = equation_elsewhere(link.get_text(), titles[cited])


def equation_elsewhere(number: str, title: str) -> str:
    """Return the words that cite an equation, such as "(1)", of the chapter with this title."""
    return f"{number} in “{title}”"


def adapt_tables(page: BeautifulSoup) -> None:
    """Mark tables of prose, which a phone stacks row by row, and the row names of the others."""
    for table in page.select("table.table, .cell_output table"):
        rows = [_cells(row) for row in table.select("tbody > tr")]
        headings = [_cells(row) for row in table.select("thead > tr")]
        if not rows:
            continue
        if _is_prose(rows):
            _add_class(table, "prose")
            if headings and len(rows[0]) > 2:
                _label_cells(page, headings[0], rows)
        else:
            _mark_row_names(page, headings, rows)


def _cells(row: Tag) -> list[Tag]:
    return row.select(":scope > :is(th, td)")


def _add_class(element: Tag, name: str) -> None:
    element["class"] = " ".join([*element.get_attribute_list("class"), name])


def _is_prose(rows: list[list[Tag]]) -> bool:
    if len({len(row) for row in rows}) > 1:  # Cells that span rows cannot be stacked.
        return False
    if any(len(plain_maths(row[0].get_text())) > LONGEST_ROW_NAME for row in rows):
        return True
    texts = (plain_maths(cell.get_text()) for row in rows for cell in row[1:])
    words = max((len(re.findall(r"\S*[^\W\d]\S*", text)) for text in texts), default=0)
    return words >= PROSE_WORDS and words * len(rows[0]) >= PROSE_WORDS_TIMES_COLUMNS


def _label_cells(page: BeautifulSoup, headings: list[Tag], rows: list[list[Tag]]) -> None:
    for heading in headings[1:]:
        _add_class(heading, "repeated")
    for row in rows:
        for heading, cell in zip(headings[1:], row[1:], strict=False):
            if heading.get_text(strip=True) and cell.get_text(strip=True):
                # A copy and not an attribute, since a heading may hold maths.
                label = page.new_tag("span", attrs={"class": "column-name"})
                label.extend([copy.copy(part) for part in (heading.p or heading).contents])
                (cell.p or cell).insert(0, label)


def _mark_row_names(page: BeautifulSoup, headings: list[list[Tag]], rows: list[list[Tag]]) -> None:
    """Mark the first column, or every level of a pandas index, with its column's number."""
    levels = max(1, sum(cell.name == "th" for cell in rows[0]))
    for row in (*headings, *rows):
        # An outer level spans the rows of its group, which therefore start further right.
        width = sum(int(str(cell.get("colspan", "1"))) for cell in row)
        for column, cell in enumerate(row, start=max(0, len(rows[0]) - width)):
            if column < levels:
                cell["data-row-name"] = str(column)
                # A cell takes no limit on its width, but a box inside it does.
                box = page.new_tag("div", attrs={"class": "row-name"})
                box.extend(list(cell.contents))
                cell.append(box)


def _finish(app: Sphinx, name: str, template: str, context: dict[str, Any], doctree: Any) -> None:
    if doctree is None:
        return
    page = BeautifulSoup(context["body"], "html.parser")
    for file in describe_images(page):
        _LOGGER.warning("%s has no caption and no alt text. Give it one.", file, location=name)
    link_images(page)
    name_cited_chapters(page, name, {doc: title.astext() for doc, title in app.env.titles.items()})
    adapt_tables(page)
    context["body"] = str(page)


def setup(app: Sphinx) -> dict[str, bool]:
    """Finish each page before the theme lays it out."""
    app.connect("html-page-context", _finish)
    return {"parallel_read_safe": True}
