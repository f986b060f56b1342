"""The compiled kernels' cache, in new processes on a copy of their folder."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from kp_pinns import compiling
from kp_pinns.pinn import derivatives

PROGRAM = """
import numpy as np
from kp_pinns.pinn.derivatives import kernels
out = np.zeros((1, 32))
kernels.multiply(np.full((1, 1), 2.0), np.full((1, 32), 3.0), out)
print(out[0, 0], len(kernels.multiply.stats.cache_hits))
"""


@pytest.fixture
def folder(tmp_path):
    """The kernels' folder alone, which spares each process the import of PyTorch."""
    copy = tmp_path / "kp_pinns" / "pinn" / "derivatives"
    shutil.copytree(derivatives.__path__[0], copy, ignore=shutil.ignore_patterns("__pycache__"))
    for package in copy.parents[:2]:
        (package / "__init__.py").touch()
    shutil.copy(compiling.__file__, copy.parents[1])
    return copy


def product_and_cache_hits(root: Path):
    environment = {name: value for name, value in os.environ.items() if "NUMBA" not in name}
    environment |= dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(root / "home"))
    command = [sys.executable, "-B", "-c", PROGRAM]
    return subprocess.check_output(command, cwd=root, env=environment, text=True).split()


def test_the_cache_is_used_until_a_file_that_a_kernel_calls_changes(folder, tmp_path):
    assert product_and_cache_hits(tmp_path) == ["6.0", "0"]
    assert product_and_cache_hits(tmp_path) == ["6.0", "1"]
    lanes = folder / "lanes.py"
    lanes.write_bytes(lanes.read_bytes().replace(b'"fadd"', b'"fsub"'))
    assert product_and_cache_hits(tmp_path) == ["-6.0", "0"]


def test_the_kernels_run_where_no_cache_can_be_written(folder, tmp_path):
    # Files in the folders' places, since permissions do not stop the superuser.
    (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    assert product_and_cache_hits(tmp_path) == ["6.0", "0"]
