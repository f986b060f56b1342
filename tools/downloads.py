"""A Sphinx extension that rewrites the notebooks offered for download in plain Markdown.

Jupyter shows MyST's roles and directives as they are typed. Here they become numbers, words and
links. Code cells and their outputs stay as they are.
"""

from __future__ import annotations

import posixpath
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nbformat
from myst_nb.core.variables import format_plain_text  # type: ignore[import-untyped]
from nbformat import NotebookNode
from pybtex.richtext import Text  # type: ignore[import-untyped]
from sphinx.application import Sphinx
from sphinx.util import logging

from tools.pages import equation_elsewhere

NOTE = (
    "*The numbers in this text are those of the book's run, and stay as they are when you run the "
    "cells. A link to another chapter works if you save its notebook in the same folder.*"
)

_LOGGER = logging.getLogger(__name__)
_FENCE = re.compile(r"\s*(?P<fence>`{3,}|:{3,})(?:\{(?P<name>[\w:-]+)\})?\s*(?P<title>[^`]*)")
_OPTION = re.compile(r"\s*:[\w-]+:( .*)?")
_INLINE = re.compile(
    r"\{(?P<role>[\w:-]+)\}`(?P<content>[^`]+)`"
    r"|(?P<code>(?P<ticks>`+).+?(?P=ticks))"
    r"|\$\$[ \t]*\((?P<equation>[\w:-]+)\)[ \t]*$"
    r"|(?P<maths>(?<![\\$])\$(?!\$)[^$]+\$)"
    r"|\[(?P<words>[^\[\]]+)\]\((?P<file>[\w./-]+)\.(?:md|ipynb)(?:#[\w-]+)?\)"
    r"|^\([\w:-]+\)=[ \t]*(?:\n|\Z)",
    re.DOTALL | re.MULTILINE,
)
_ADMONITIONS = {"admonition", "caution", "hint", "important", "note", "seealso", "tip", "warning"}
_PYTHON_ROLES = {"attr", "class", "data", "exc", "func", "meth", "mod", "obj"}


class MarkupError(Exception):
    """A chapter uses markup that has no plain form."""


@dataclass(frozen=True)
class Citation:
    """A work as the text names it. `url` is empty if the bibliography has no link for it."""

    authors: str
    year: str
    url: str


@dataclass(frozen=True)
class Targets:
    """What a chapter can refer to. A page is named as in the contents: `notebooks/stiff`."""

    titles: Mapping[str, str]  # by page
    labels: Mapping[str, tuple[str, str]]  # page and heading
    equations: Mapping[str, tuple[str, int]]  # page and number
    citations: Mapping[str, Citation]


def plain_notebook(notebook: NotebookNode, page: str, targets: Targets) -> NotebookNode:
    """Return a chapter with plain Markdown for its prose, and each caption below its figure."""
    writer = _Writer(page, targets, _glued(notebook))
    plain = nbformat.from_dict(notebook | {"cells": []})

    def add_prose(text: str, identifier: str) -> None:
        plain.cells.append(nbformat.v4.new_markdown_cell(text, id=identifier))

    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            add_prose(writer.blocks(cell.source), cell.id)
        else:
            plain.cells.append(cell)
        if caption := cell.metadata.get("mystnb", {}).get("figure", {}).get("caption"):
            add_prose(f"> {writer.inline(caption)}", f"{cell.id}-caption")
        if len(plain.cells) == 1:
            add_prose(NOTE, "note")
    return plain


def _glued(notebook: NotebookNode) -> dict[str, str]:
    values = {}
    for output in (output for cell in notebook.cells for output in cell.get("outputs", [])):
        if scrap := output.get("metadata", {}).get("scrapbook"):
            values[scrap["name"]] = output.data[f"{scrap['mime_prefix']}text/plain"]
    return values


def _escape(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|$&~]", r"\\\g<0>", text)


@dataclass(frozen=True)
class _Writer:
    page: str
    targets: Targets
    glued: Mapping[str, str]

    def blocks(self, source: str) -> str:
        """Return a cell's Markdown with its directives and roles written out."""
        parts, prose, lines = [], "", iter(source.split("\n"))
        for line in lines:
            opening = _FENCE.fullmatch(line)
            if opening is None:
                prose += f"{line}\n"
                continue
            body = []
            for inner in lines:
                if inner.strip() == opening["fence"]:
                    break
                body.append(inner)
            if opening["name"]:
                block = self._directive(opening["name"], opening["title"], body)
            else:
                block = "\n".join([line, *body, inner])
            parts += [self.inline(prose), f"{block}\n"]
            prose = ""
        return "".join([*parts, self.inline(prose)]).strip("\n")

    def inline(self, text: str) -> str:
        """Return prose with its roles, labels and links to other pages written out."""
        return _INLINE.sub(self._replace, text)

    def _directive(self, name: str, title: str, lines: list[str]) -> str:
        while lines and _OPTION.fullmatch(lines[0]):
            lines = lines[1:]
        title, body = self.inline(title), self.blocks("\n".join(lines))
        if name == "dropdown":
            return f"<details><summary>{title}</summary>\n\n{body}\n\n</details>\n"
        if name not in _ADMONITIONS:
            raise MarkupError(f"the directive {{{name}}}")
        if name != "admonition":  # What follows the name is then the start of the text.
            title, body = name.capitalize(), f"{title}\n{body}".strip()
        # Rules and no quotation: Jupyter would take its ">" for part of a displayed formula.
        return f"\n---\n\n**{title}**\n\n{body}\n\n---\n"

    def _replace(self, found: re.Match[str]) -> str:
        if found["role"]:
            return self._role(found["role"].removeprefix("py:"), " ".join(found["content"].split()))
        if found["equation"]:
            return f"\\tag{{{self.targets.equations[found['equation']][1]}}}\n$$"
        if found["file"]:
            return self._link(self.inline(found["words"]), self._resolve(found["file"]))
        return found["code"] or found["maths"] or ""

    def _role(self, role: str, content: str) -> str:
        titled = re.fullmatch(r"(.+?) ?<([^<>]+)>", content)
        words, target = (_escape(titled[1]), titled[2]) if titled else ("", content)
        if role == "glue:text" and "::" not in content:
            key, specification = content.rsplit(":", 1) if ":" in content else (content, "s")
            return _escape(format_plain_text(self.glued[key], specification))
        if role == "doc":
            page = self._resolve(target)
            return self._link(words or f"“{_escape(self.targets.titles[page])}”", page)
        if role == "ref":
            page, heading = self.targets.labels[target.lower()]
            return self._link(words or f"“{_escape(heading)}”", page)
        if role == "eq":
            page, number = self.targets.equations[target]
            if page == self.page:
                return f"({number})"
            title = _escape(self.targets.titles[page])
            return self._link(equation_elsewhere(f"({number})", title), page)
        if role in ("cite", "cite:p", "cite:t"):
            cited = "; ".join(self._cite(key.strip(), role) for key in target.split(","))
            return cited if role == "cite:t" else f"({cited})"
        if role in _PYTHON_ROLES:
            return words or f"`{target.rpartition('.')[2] if target[0] == '~' else target}`"
        raise MarkupError(f"the role {{{role}}}`{content}`")

    def _cite(self, key: str, role: str) -> str:
        work = self.targets.citations[key]
        words = _escape(work.authors) + (
            f" ({work.year})" if role == "cite:t" else f", {work.year}"
        )
        return f"[{words}](<{work.url}>)" if work.url else words

    def _resolve(self, path: str) -> str:
        return posixpath.normpath(posixpath.join("/", self.page, "..", path)).lstrip("/")

    def _link(self, words: str, page: str) -> str:
        """Link to another chapter. The site has no address by which to link to its other pages."""
        folder, name = posixpath.split(page)
        is_sibling = page != self.page and folder == posixpath.dirname(self.page)
        return f"[{words}]({name}.ipynb)" if is_sibling else words


def _citation(entry: Any) -> Citation:
    people = entry.persons.get("author") or entry.persons["editor"]
    names = [
        Text.from_latex(" ".join(person.prelast_names + person.last_names)).render_as("text")
        for person in people
    ]
    fields, url = entry.fields, ""
    for field, prefix in (("eprint", "https://arxiv.org/abs/"), ("doi", "https://doi.org/")):
        if field in fields:
            url = prefix + fields[field]
    authors = f"{names[0]} et al." if len(names) > 2 else " and ".join(names)
    return Citation(authors, fields["year"], url or fields.get("url", ""))


def _targets(app: Sphinx) -> Targets:
    data = app.env.domaindata
    labels = {name: (page, name) for name, (page, _) in data["std"]["anonlabels"].items()}
    labels |= {name: (page, heading) for name, (page, _, heading) in data["std"]["labels"].items()}
    entries = data["cite"]["bibdata"].data.entries
    return Targets(
        titles={page: title.astext() for page, title in app.env.titles.items()},
        labels=labels,
        equations=data["math"]["objects"],
        citations={key: _citation(entry) for key, entry in entries.items()},
    )


def _rewrite(app: Sphinx, exception: Exception | None) -> None:
    if exception is not None:
        return
    targets, folder = _targets(app), Path(app.outdir, "_sources")
    for download in sorted(folder.rglob("*.ipynb")):
        name = download.relative_to(folder)
        page = name.with_suffix("").as_posix()
        notebook = nbformat.read(app.srcdir / name, as_version=4)
        try:
            nbformat.write(plain_notebook(notebook, page, targets), download)
        except MarkupError as markup:
            _LOGGER.warning("tools/downloads.py has no plain form for %s.", markup, location=page)
        except KeyError as target:
            _LOGGER.warning("The download refers to %s, which is unknown.", target, location=page)


def setup(app: Sphinx) -> dict[str, bool]:
    """Rewrite the downloads once Sphinx has copied them, and knows every label."""
    app.connect("build-finished", _rewrite)
    return {"parallel_read_safe": True}
