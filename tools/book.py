"""Build the site: execute the chapters that have changed, gather the pages, run Jupyter Book."""

from __future__ import annotations

import argparse
import hashlib
import json
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

import yaml

from kp_pinns.files import atomic_write
from kp_pinns.paper.wake import HOW_TO_GET, WakeError, load_wake
from kp_pinns.study.locations import results_dir
from tools.chapters import NOTEBOOKS, ROOT, ChapterError, chapter_names, cores, execute_all
from tools.fragments import write_fragments

BUILD = ROOT / "_build"
HTML = BUILD / "html"
TOC = ROOT / "book" / "_toc.yml"

# Besides its script, the results and the wake, these decide a chapter's outputs.
_SOURCES = ("kp_core.py", "kp_pinns", "benchmarks", "requirements.txt", "tools/chapters.py")


def toc_pages() -> list[str]:
    """Return the pages of the table of contents, as paths without a suffix."""
    toc = yaml.safe_load(TOC.read_text(encoding="utf-8"))
    return [toc["root"], *(page["file"] for part in toc["parts"] for page in part["chapters"])]


def fingerprint(paths: Iterable[Path]) -> str:
    """Return a hash of the names and contents of files, and of the files inside folders."""
    digest = hashlib.sha256()
    for path in paths:
        for file in sorted([path, *path.rglob("*")]):
            name = file.relative_to(path.parent)
            if file.is_file() and "__pycache__" not in name.parts:
                digest.update(name.as_posix().encode())
                digest.update(hashlib.sha256(file.read_bytes()).digest())
    return digest.hexdigest()


def execute_changed(names: Sequence[str], folder: Path, inputs: str) -> dict[str, float]:
    """Bring the executed chapters in `folder` up to date, and return the seconds that each took.

    A chapter is executed again when its script or `inputs` differs from last time.
    """
    keys = {name: f"{inputs} {fingerprint([NOTEBOOKS / f'{name}.py'])}" for name in names}
    seconds = {}
    for name in names:
        stamp = folder / f"{name}.json"
        last = json.loads(stamp.read_bytes()) if stamp.exists() else {}
        if last.get("key") == keys[name] and (folder / f"{name}.ipynb").exists():
            seconds[name] = last["seconds"]
        else:
            stamp.unlink(missing_ok=True)
    changed = [name for name in names if name not in seconds]
    print(f"Chapters: {len(changed)} to execute, {len(seconds)} up to date.", flush=True)
    for name, taken in execute_all(changed, folder, cores()):
        seconds[name] = taken
        with atomic_write(folder / f"{name}.json") as file:
            file.write(json.dumps({"key": keys[name], "seconds": taken}).encode())
    return seconds


def gather(notebooks: Path) -> Path:
    """Lay the pages out as in the checkout, with the chapters from `notebooks`; return where."""
    source = BUILD / "source"
    # Sphinx starts afresh each time: it would not repeat the warnings of an unchanged page.
    for stale in (source, HTML, BUILD / ".doctrees", BUILD / "jupyter_execute"):
        shutil.rmtree(stale, ignore_errors=True)
    for folder in ("book", "docs"):
        shutil.copytree(ROOT / folder, source / folder)
    (source / "book" / "_static").rename(source / "_static")
    (source / "notebooks").mkdir()
    for notebook in notebooks.glob("*.ipynb"):
        shutil.copy(notebook, source / "notebooks")
    return source


def configure(source: Path) -> Path:
    """Return the book's configuration, with a link to KP_PINNS_REPOSITORY if that is set."""
    if not (address := os.environ.get("KP_PINNS_REPOSITORY")):
        return ROOT / "_config.yml"
    if not re.fullmatch(r"https://[\w.:-]+/[\w.-]+/[\w.-]+", address):
        sys.exit(f"KP_PINNS_REPOSITORY must be https://HOST/OWNER/NAME, not {address!r}.")
    config = yaml.safe_load((ROOT / "_config.yml").read_bytes())
    config["sphinx"]["config"]["html_theme_options"] |= {
        "repository_url": address,
        "repository_provider": "github",
        "use_repository_button": True,
    }
    with atomic_write(source / "_config.yml") as file:
        file.write(yaml.safe_dump(config).encode())
    return source / "_config.yml"


def render(source: Path) -> int:
    """Run Jupyter Book, for which any warning is an error, and return its exit status."""
    command = [Path(sys.executable).with_name("jupyter-book"), "build", source]
    paths = ["--config", configure(source), "--toc", source / "book" / TOC.name]
    options = ["--path-output", ROOT, "--warningiserror", "--nitpick", "--keep-going", "--quiet"]
    return subprocess.run([str(word) for word in (*command, *paths, *options)]).returncode


def main() -> None:
    """Build the site in _build/html."""
    parser = argparse.ArgumentParser(prog="python -m tools.book", description=main.__doc__)
    parser.add_argument("--committed", action="store_true", help="use the committed outputs")
    if parser.parse_args().committed:
        source = gather(NOTEBOOKS)
        write_fragments(source, None)
        sys.exit(render(source))

    try:
        has_wake = load_wake() is not None
        code = fingerprint([*(ROOT / name for name in _SOURCES), results_dir()])
        seconds = execute_changed(chapter_names(), BUILD / "chapters", f"{code} wake={has_wake}")
    except (ChapterError, WakeError) as error:
        sys.exit(str(error))
    source = gather(BUILD / "chapters")
    write_fragments(source, seconds)
    status = render(source)
    if not has_wake:
        print(f"The fast Navier-Stokes runs used an exact flow, not the wake. {HOW_TO_GET}")
    sys.exit(status)


if __name__ == "__main__":
    main()
