"""The package works where a reader installs it: outside the checkout, without the book's tools."""

import io
import math
import os
import re
import shutil
import subprocess
import sys
import venv
from pathlib import Path

import pandas as pd
import pytest

from tools.chapters import ROOT

pytestmark = pytest.mark.install


def wheel(folder):
    # By way of the source distribution, which tests that too.
    subprocess.run([sys.executable, "-m", "build", "--outdir", folder, ROOT], check=True)
    return next(folder.glob("*.whl"))


def git_url(_folder):
    return f"git+{ROOT.as_uri()}"


@pytest.fixture(params=[wheel, git_url])
def run(request, tmp_path):
    """Install the package in a new environment; yield a function that runs its programs."""
    environment = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("KP_PINNS_", "PYTHONPATH"))
    } | {"KP_PINNS_CACHE": str(tmp_path / "cache"), "MPLBACKEND": "agg"}

    def run(program, *arguments):
        command = [tmp_path / "env" / "bin" / program, *arguments]
        result = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    venv.create(tmp_path / "env", with_pip=True, symlinks=True)
    run("pip", "install", "--constraint", ROOT / "requirements.txt", request.param(tmp_path))
    yield run
    shutil.rmtree(tmp_path / "env")


def test_installed_package_works(run, tmp_path):
    assert "jupyter" not in run("pip", "freeze")

    query = "from kp_pinns.study.locations import results_dir; print(results_dir())"
    results = Path(run("python", "-c", query).strip())
    assert results.is_relative_to(tmp_path.resolve())
    assert any(results.iterdir())

    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    printed = []
    for example in re.findall(r"```python\n(.*?)```", readme, flags=re.DOTALL):
        # A file, so that the example's imports are resolved as a reader's script resolves them.
        (tmp_path / "example.py").write_text(example, encoding="utf-8")
        printed.append(run("python", "example.py"))
    assert float(printed[0]) == pytest.approx(math.sin(1 - 5), abs=0.1)

    run("kp-pinns", "run", "stiff")
    for profile in ("fast", "paper"):
        table = run("kp-pinns", "table", "stiff", "--profile", profile, "--csv")
        errors = pd.read_csv(io.StringIO(table))["forward_error"]
        assert 0 < errors.min() < 1e-3, table
