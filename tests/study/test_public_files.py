"""Our references against the public files of Raissi et al. (2019) and PINNacle (Hao et al., 2024).

The files have other points than ours. So one classical solve, on a middling grid, is compared both
with the file and with the reference.
"""

import os
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

from benchmarks.public.classical.ladders import LADDERS
from kp_pinns.study.scoreboard import exact
from kp_pinns.study.scoreboard.cases import CASES, FRAMES
from kp_pinns.study.scoreboard.scoring import reference, relative_error

FOLDER = os.environ.get("KP_PINNS_PUBLIC_DATA")
pytestmark = pytest.mark.skipif(not FOLDER, reason="KP_PINNS_PUBLIC_DATA is not set.")


def matlab(file):
    """Return the points and values of a file, at those of its times that are frames."""
    data = loadmat(Path(FOLDER, "raissi", file))
    times, u = data.get("t", data.get("tt")).ravel(), data.get("usol", data.get("uu"))
    share = FRAMES * times / times[-1] if file == "NLS.mat" else FRAMES * times
    kept = np.isclose(share, np.rint(share), rtol=0, atol=1e-6)
    x, t = np.meshgrid(data["x"].ravel(), times[kept], indexing="ij")
    u = u[:, kept].ravel()
    values = np.column_stack([u.real, u.imag]) if file == "NLS.mat" else u.real[:, None]
    return {"x": x.ravel(), "t": t.ravel()}, values


def table(file):
    rows = np.loadtxt(Path(FOLDER, "pinnacle", file), comments="%", encoding="utf-8")
    if file != "heat_longtime.dat":
        return {"x": rows[:, 0], "y": rows[:, 1]}, rows[:, 2:]
    x, y = np.repeat(rows[:, :2], FRAMES + 1, axis=0).T
    t = np.tile(np.linspace(0, 100, FRAMES + 1), len(rows))
    return {"x": x, "y": y, "t": t}, rows[:, 2::5].reshape(-1, 1)


def test_the_closed_form_of_burgers_is_the_files():
    at, values = matlab("burgers_shock.mat")
    assert relative_error(exact.burgers(**at)[:, None], values) < 1e-10


def solved(name, rung):
    """Return a rung's fields, and their distance from the reference."""
    case, ladder = CASES[name], LADDERS[name]
    fields = ladder.solver(*ladder.rungs[rung])
    return fields, relative_error(fields(case.points), reference(case))


# The bounds are a few times the files' own errors.
@pytest.mark.parametrize(
    ("name", "rung", "file", "bound"),
    [
        ("allen_cahn", 2, "AC.mat", 3e-5),
        ("kdv", 3, "KdV.mat", 1e-8),
        ("schrodinger", 4, "NLS.mat", 5e-5),
        ("ks_regular", 3, "KS.mat", 2e-8),
        ("heat_long", 3, "heat_longtime.dat", 5e-2),
        ("poisson_discs", 5, "poisson1_cg_data.dat", 6e-5),
        ("poisson_boltzmann", 4, "poisson_boltzmann2d.dat", 2e-4),
    ],
)
def test_the_reference_agrees_with_the_public_file(name, rung, file, bound):
    fields, distance = solved(name, rung)
    at, values = matlab(file) if file.endswith(".mat") else table(file)
    assert distance + relative_error(fields(at), values) < bound


def test_the_cavity_agrees_away_from_the_lids_corners_where_the_pressure_is_infinite():
    fields, distance = solved("cavity", 5)
    at, values = table("lid_driven_a4.dat")
    away = np.hypot(np.minimum(at["x"], 1 - at["x"]), 1 - at["y"]) > 0.03
    assert distance + relative_error(fields(at)[away], values[away]) < 1e-3


def test_the_step_agrees_upstream_of_the_files_other_outlet():
    fields, distance = solved("back_step", 1)
    at, values = table("ns_0_obstacle.dat")
    assert abs(values[at["x"] == 4, 1]).max() < 2e-3  # The file holds v at 0 there, and we do not.
    upstream = at["x"] < 2.5
    ours, theirs = fields(at)[upstream], values[upstream]
    ours[:, 2] -= np.mean(ours[:, 2] - theirs[:, 2])  # The outlet sets the pressure's level.
    assert distance + relative_error(ours, theirs) < 2e-2
