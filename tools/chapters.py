"""Execute chapters with papermill, and refresh the outputs that are committed with them."""

from __future__ import annotations

import argparse
import logging
import os
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

import jupytext
import nbformat
import papermill
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode
from traitlets.config import Config

from kp_pinns.files import atomic_write

ROOT = Path(__file__).resolve().parents[1]
NOTEBOOKS = ROOT / "notebooks"

_METADATA = {
    "jupytext": {"formats": "ipynb,py:percent"},
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python", "file_extension": ".py", "pygments_lexer": "ipython3"},
}
_KERNEL_ENVIRONMENT = {
    "JUPYTER_PREFER_ENV_PATH": "1",  # This environment's kernel, not one of the user's.
    "MKL_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
}
# Sockets in the chapter's own folder: kernels that start together can be given the same TCP port.
_KERNEL_CONNECTION = (
    {"transport_encryption": "auto"}
    if sys.platform == "win32"
    else {"transport": "ipc", "ip": ".kernel"}
)


class ChapterError(Exception):
    """A chapter is unknown, or one of its cells failed."""


def chapter_names(chosen: Sequence[str] = ()) -> list[str]:
    """Return the chosen chapters, or all of them if none is chosen."""
    known = sorted(path.stem for path in NOTEBOOKS.glob("*.py"))
    if unknown := [name for name in chosen if name not in known]:
        raise ChapterError(f"There is no chapter {unknown[0]!r}. Chapters: {', '.join(known)}.")
    return list(chosen) or known


def read_script(script: Path) -> NotebookNode:
    """Return a percent script as a notebook with no outputs and nothing that varies by machine."""
    notebook = jupytext.read(script, fmt="py:percent")
    kept = {key: notebook.metadata[key] for key in notebook.metadata.keys() & {"mystnb"}}
    notebook.metadata = nbformat.from_dict(_METADATA | kept)
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"
        cell.metadata.pop("lines_to_next_cell", None)
    return notebook


def write_notebook(notebook: NotebookNode, path: Path) -> None:
    """Write a notebook in one step."""
    with atomic_write(path) as file:
        file.write(f"{nbformat.writes(notebook)}\n".encode())


def kernel_config() -> Config:
    """Return the settings with which papermill connects to a kernel."""
    return Config(KernelManager=_KERNEL_CONNECTION)


def execute(script: Path, target: Path) -> float:
    """Run a script, write it with its outputs to `target`, and return the seconds that it took."""
    notebook = read_script(script)
    start = time.perf_counter()
    # An empty folder, as a reader has who downloads the notebook.
    with tempfile.TemporaryDirectory() as folder:
        try:
            executed = papermill.execute_notebook(
                nbformat.from_dict(notebook),
                None,
                cwd=folder,
                progress_bar=False,
                # Shutting a kernel down interrupts it, which it would sometimes log as an error.
                extra_arguments=["--log-level=CRITICAL"],
                config=kernel_config(),
            )
        except (papermill.PapermillExecutionError, DeadKernelError) as error:
            raise ChapterError(f"{script.name} failed. {error}") from None
    # Only the outputs are taken: papermill's copy is full of clock times and paths.
    write_notebook(_with_outputs(notebook, executed), target)
    return time.perf_counter() - start


def sync(script: Path) -> None:
    """Carry a script's prose and tags over to its notebook, which keeps its outputs."""
    notebook, target = read_script(script), script.with_suffix(".ipynb")
    previous = nbformat.read(target, as_version=4) if target.exists() else None
    if previous is None or _code(previous) != _code(notebook):
        raise ChapterError(
            f"The code of {script.name} is new. Run: make outputs CHAPTERS={script.stem}"
        )
    write_notebook(_with_outputs(notebook, previous), target)


def execute_all(names: Sequence[str], folder: Path, jobs: int) -> Iterator[tuple[str, float]]:
    """Execute chapters into `folder`, `jobs` at a time, and yield each one's name and seconds.

    A failure does not stop the others. It is raised once they have finished.
    """
    failed = []
    # Processes, because papermill changes the working directory.
    pool = ProcessPoolExecutor(jobs, initializer=_prepare_worker)
    try:
        futures = {
            pool.submit(execute, NOTEBOOKS / f"{name}.py", folder / f"{name}.ipynb"): name
            for name in names
        }
        for count, future in enumerate(as_completed(futures), start=1):
            name = futures[future]
            try:
                seconds = future.result()
            except ChapterError as error:
                print(error, file=sys.stderr, flush=True)
                failed.append(name)
            else:
                print(f"[{count}/{len(names)}] {name}: {seconds:.0f} s", flush=True)
                yield name, seconds
    finally:
        pool.shutdown(cancel_futures=True)
    if failed:
        raise ChapterError(f"These chapters failed: {', '.join(sorted(failed))}.")


def cores() -> int:
    """Return the number of cores that this process may use."""
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _code_cells(notebook: NotebookNode) -> list[NotebookNode]:
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def _code(notebook: NotebookNode) -> list[str]:
    return [cell.source for cell in _code_cells(notebook)]


def _with_outputs(notebook: NotebookNode, executed: NotebookNode) -> NotebookNode:
    for cell, result in zip(_code_cells(notebook), _code_cells(executed), strict=True):
        cell.outputs, cell.execution_count = result.outputs, result.execution_count
    return notebook


def _prepare_worker() -> None:
    os.environ.update(_KERNEL_ENVIRONMENT)
    logging.getLogger("papermill").setLevel(logging.ERROR)


def main() -> None:
    """Refresh the committed notebooks."""
    parser = argparse.ArgumentParser(prog="python -m tools.chapters", description=main.__doc__)
    parser.add_argument("chapters", nargs="*", help="default: all of them")
    parser.add_argument("--sync", action="store_true", help="execute nothing; keep the outputs")
    arguments = parser.parse_args()
    try:
        names = chapter_names(arguments.chapters)
        if arguments.sync:
            for name in names:
                sync(NOTEBOOKS / f"{name}.py")
        else:
            list(execute_all(names, NOTEBOOKS, cores()))
    except ChapterError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
