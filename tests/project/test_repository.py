"""The files around the code: pins, the workflow, the citation, and what must not be committed."""

import re
import subprocess
import sys
import tomllib

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from kp_pinns.loss_study.answer import answer
from kp_pinns.study.verdicts import verdicts_markdown
from tools.chapters import ROOT

# The look-behind spares URLs, relative paths and the base64 of figures.
MACHINE_PATH = re.compile(
    r"(?<![\w.+/~}-])/(?:home|Users|root|work|tmp|opt|var/folders)/[\w.-]|\b[A-Z]:\\+Users\\"
)


def tracked_files():
    if not (ROOT / ".git").exists():
        pytest.skip("This is not a git checkout.")
    listing = subprocess.check_output(["git", "ls-files", "-z"], cwd=ROOT, text=True)
    return [name for name in listing.split("\0") if (ROOT / name).is_file()]


def machine_paths(content):
    if b"\0" in content:
        return []
    # In a notebook, a path at the start of a line follows an escaped newline.
    return MACHINE_PATH.findall(content.decode(errors="replace").replace(r"\n", "\n"))


def test_machine_paths_are_recognised():
    path = b"/".join([b"", b"home", b"ada", b"run.py"])
    assert machine_paths(b'File "' + path)
    assert machine_paths(rb"warning\n" + path)
    assert not machine_paths(b"https://example.org" + path)


def test_no_tracked_file_holds_a_machine_path():
    assert [name for name in tracked_files() if machine_paths((ROOT / name).read_bytes())] == []


def test_the_wake_data_is_not_tracked():
    assert [name for name in tracked_files() if re.search(r"NS_(ic|bc|in_col)", name)] == []


def test_the_readme_gives_the_verdicts_that_the_records_give():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert verdicts_markdown() in readme, "Run: python -m kp_pinns.study.verdicts README.md"


def test_the_readme_opens_with_the_answer_that_the_study_gives():
    assert answer() in (ROOT / "README.md").read_text(encoding="utf-8")


def test_every_dependency_is_pinned_inside_its_range():
    lines = (ROOT / "requirements.txt").read_text(encoding="utf-8").splitlines()
    pairs = (line.split("==") for line in lines if not line.startswith("#"))
    pins = {canonicalize_name(name): version for name, version in pairs}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    for group in (project["dependencies"], *project["optional-dependencies"].values()):
        for requirement in map(Requirement, group):
            assert pins[canonicalize_name(requirement.name)] in requirement.specifier, requirement


@pytest.mark.parametrize(
    ("schema", "file"),
    [
        ("vendor.github-workflows", ".github/workflows/book.yml"),
        ("vendor.citation-file-format", "CITATION.cff"),
    ],
)
def test_file_meets_its_schema(schema, file):
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", schema]
    result = subprocess.run(
        [*command, "--force-filetype", "yaml", file], cwd=ROOT, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_citation_has_the_packages_version():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert yaml.safe_load((ROOT / "CITATION.cff").read_bytes())["version"] == project["version"]
