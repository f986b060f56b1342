"""Executing chapters, and deciding which of them need it."""

import nbformat
import pytest
import yaml
from docutils.core import publish_doctree

from tools import book, chapters
from tools.docstrings import to_rst

SCRIPT = '# %% [markdown]\n# Prose.\n\n# %% tags=["hide-input"]\nprint(6 * 7)\n'


@pytest.fixture
def notebooks(tmp_path, monkeypatch):
    folder = tmp_path / "notebooks"
    folder.mkdir()
    for module in (book, chapters):
        monkeypatch.setattr(module, "NOTEBOOKS", folder)
    return folder


def test_a_failed_chapter_is_reported_and_loses_no_other(notebooks, tmp_path, capsys):
    (notebooks / "bad.py").write_text("# %%\nassert 1 > 2, 'not so'\n")
    (notebooks / "good.py").write_text(SCRIPT)
    built = tmp_path / "built"
    with pytest.raises(chapters.ChapterError, match="failed: bad"):
        book.execute_changed(["bad", "good"], built, "inputs")
    assert "not so" in capsys.readouterr().err
    assert not (built / "bad.ipynb").exists()

    notebook = nbformat.read(built / "good.ipynb", as_version=4)
    assert notebook.cells[1].outputs[0].text == "42\n"
    assert [cell.metadata for cell in notebook.cells] == [{}, {"tags": ["hide-input"]}]
    book.execute_changed(["good"], built, "inputs")
    assert "0 to execute, 1 up to date" in capsys.readouterr().out


def test_only_changed_chapters_are_executed_again(notebooks, tmp_path, monkeypatch):
    def executed(inputs):
        ran = []

        def execute_all(names, folder, jobs):
            for name in names:
                (folder / f"{name}.ipynb").touch()
                ran.append(name)
                yield name, 2.0

        monkeypatch.setattr(book, "execute_all", execute_all)
        assert book.execute_changed(["a", "b"], tmp_path, inputs) == {"a": 2.0, "b": 2.0}
        return ran

    for name in "ab":
        (notebooks / f"{name}.py").write_text(SCRIPT)
    assert executed("old") == ["a", "b"]
    assert executed("old") == []
    (notebooks / "b.py").write_text(SCRIPT + "print(1)\n")
    assert executed("old") == ["b"]
    (tmp_path / "a.ipynb").unlink()
    assert executed("old") == ["a"]
    assert executed("new") == ["a", "b"]


def test_fingerprint_follows_names_and_contents_but_not_bytecode(tmp_path):
    (tmp_path / "a.py").write_text("1")
    first = book.fingerprint([tmp_path])
    (tmp_path / "__pycache__").mkdir()
    (tmp_path / "__pycache__" / "a.pyc").write_text("1")
    assert book.fingerprint([tmp_path]) == first
    (tmp_path / "a.py").write_text("2")
    second = book.fingerprint([tmp_path])
    (tmp_path / "a.py").rename(tmp_path / "b.py")
    assert len({first, second, book.fingerprint([tmp_path])}) == 3


def test_sync_keeps_outputs_only_while_the_code_is_the_same(notebooks):
    script, target = notebooks / "a.py", notebooks / "a.ipynb"
    script.write_text(SCRIPT)
    notebook = chapters.read_script(script)
    notebook.cells[1].outputs = [nbformat.v4.new_output("stream", text="42\n")]
    chapters.write_notebook(notebook, target)

    script.write_text(SCRIPT.replace("Prose", "Better prose"))
    chapters.sync(script)
    prose, code = nbformat.read(target, as_version=4).cells
    assert (prose.source, code.outputs[0].text) == ("Better prose.", "42\n")

    script.write_text(SCRIPT.replace("6 * 7", "6 * 8"))
    with pytest.raises(chapters.ChapterError, match="make outputs CHAPTERS=a"):
        chapters.sync(script)


def test_an_unknown_chapter_is_named(notebooks):
    (notebooks / "stiff.py").touch()
    with pytest.raises(chapters.ChapterError, match="no chapter 'stif'. Chapters: stiff"):
        chapters.chapter_names(["stif"])


def test_formulas_in_docstrings_stay_text():
    docstring = "Return |W y|^2 * 2 for u_ and *all* `Norm`s, or `a * |b|`."
    rendered = publish_doctree(to_rst(docstring), settings_overrides={"halt_level": 1})
    assert rendered.astext() == docstring.replace("`", "")


def test_the_site_links_to_a_repository_only_when_it_is_given_one(tmp_path, monkeypatch):
    def theme():
        config = yaml.safe_load(book.configure(tmp_path).read_bytes())
        return config["sphinx"]["config"]["html_theme_options"]

    monkeypatch.delenv("KP_PINNS_REPOSITORY", raising=False)
    plain = theme()
    assert "repository_url" not in plain
    monkeypatch.setenv("KP_PINNS_REPOSITORY", "https://example.org/ada/book")
    assert theme()["repository_url"] == "https://example.org/ada/book"
    assert theme().items() > plain.items()
    monkeypatch.setenv("KP_PINNS_REPOSITORY", "ada/book")
    with pytest.raises(SystemExit, match="https://HOST/OWNER/NAME"):
        theme()
