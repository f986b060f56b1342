"""Each case's target, and the points and fields on which it is scored."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import pi

import numpy as np

from kp_pinns import Problem
from kp_pinns.study.scoreboard import problems as p

Points = Mapping[str, np.ndarray]
Fields = Callable[[Points], np.ndarray]
"""From points to the scored fields' values, of shape (points, fields)."""

BUDGET = 300.0  # seconds, for every solver
COUNT = 10_000  # test points
FRAMES = 100  # A test point's time is one of FRAMES + 1, at which the classical solvers pause.


def _anywhere(at: Points) -> np.ndarray:
    return np.ones(len(next(iter(at.values()))), bool)


def _outside(balls: Sequence[Sequence[float]]) -> Callable[[Points], np.ndarray]:
    def keep(at: Points) -> np.ndarray:
        where = np.column_stack([at[c] for c in "xyz" if c in at])
        return np.all([np.linalg.norm(where - ball[:-1], axis=1) > ball[-1] for ball in balls], 0)

    return keep


@dataclass(frozen=True)
class Case:
    """`title` is the name in the field's papers. `inside` picks the domain's points from `box`."""

    problem: Callable[[], Problem]
    title: str
    target: float
    box: Mapping[str, tuple[float, float]]
    fields: tuple[str, ...] = ("u",)
    inside: Callable[[Points], np.ndarray] = _anywhere

    @property
    def name(self) -> str:
        return self.problem.__name__

    @cached_property
    def points(self) -> Points:
        """COUNT points that cover the domain evenly, and line up with no solver's grid."""
        steps = np.sqrt([2, 3, 5, 7, 11, 13][: len(self.box)])
        unit = np.modf(np.outer(steps, np.arange(1.0, 8 * COUNT)))[0]
        at = {}
        for (name, (low, high)), share in zip(self.box.items(), unit, strict=True):
            share = np.floor(share * (FRAMES + 1)) / FRAMES if name == "t" else share
            at[name] = low + (high - low) * share
        kept = np.flatnonzero(self.inside(at))[:COUNT]
        return {name: column[kept] for name, column in at.items()}


def _centred(half: float) -> dict[str, tuple[float, float]]:
    return dict.fromkeys("xy", (-half, half))


_UNIT, _FLOW = dict.fromkeys("xy", (0.0, 1.0)), ("u", "v", "p")
_ALL = (
    Case(p.burgers, "Burgers", 1e-8, p.STRIP),
    Case(p.allen_cahn, "Allen–Cahn", 1e-5, p.STRIP),
    Case(p.kdv, "KdV", 1e-6, p.STRIP),
    Case(p.schrodinger, "Schrödinger", 1e-5, {"x": (-5, 5), "t": (0, pi / 2)}, ("u", "v")),
    Case(p.ks_regular, "KS, regular", 1e-5, p.STRIP),
    Case(p.ks_chaotic, "KS, chaotic", 1e-3, {"x": (0, 2 * pi), "t": (0, 1)}),
    Case(p.wave, "Wave1d-C", 1e-7, {"x": (0, 1), "t": (0, 1)}),
    Case(p.heat_multiscale, "Heat2d-MS", 1e-4, _UNIT | {"t": (0, 5)}),
    Case(p.heat_long, "Heat2d-LT", 5e-2, _UNIT | {"t": (0, 100)}),
    # v alone, since a constant scores 10 % on both fields together.
    Case(p.gray_scott, "Gray–Scott", 5e-2, _centred(1) | {"t": (0, 200)}, ("v",)),
    Case(p.cavity, "NS2d-C", 5e-4, _UNIT, _FLOW),
    Case(
        p.back_step,
        "NS2d-CG",
        1e-2,
        {"x": (0, 4), "y": (0, 2)},
        _FLOW,
        lambda at: (at["x"] > 2) | (at["y"] < 1),
    ),
    Case(p.poisson_discs, "Poisson2d-C", 1e-5, _centred(0.5), inside=_outside(p.POISSON_DISCS)),
    Case(
        p.poisson_boltzmann, "Poisson2d-CG", 1e-4, _centred(1), inside=_outside(p.BOLTZMANN_DISCS)
    ),
    Case(p.poisson_solid, "Poisson3d-CG", 3e-2, _UNIT | {"z": (0, 1)}, inside=_outside(p.BALLS)),
    Case(
        p.heat_pipes,
        "Heat2d-CG",
        2e-3,
        {"x": (-8, 8), "y": (-12, 12), "t": (0, 3)},
        inside=_outside(p.LARGE_PIPES + p.SMALL_PIPES),
    ),
    Case(p.poisson_five, "PNd", 1e-6, dict.fromkeys(p.FIVE, (0, 1))),
    Case(
        p.heat_five,
        "HNd",
        1e-5,
        dict.fromkeys(p.FIVE, (-1, 1)) | {"t": (0, 1)},
        inside=lambda at: np.sum([at[c] ** 2 for c in p.FIVE], axis=0) < 1,
    ),
    Case(p.poisson_inverse, "PInv", 1e-2, _UNIT, ("a",)),
    Case(p.heat_inverse, "HInv", 4e-2, _centred(1), ("a",)),
)
CASES = {case.name: case for case in _ALL}

# Chosen before any rival ran. At that time `solve` met three of their targets, missed that of
# heat_inverse, and had not been tried on the other two.
SHARED = ("burgers", "schrodinger", "cavity", "poisson_discs", "heat_five", "heat_inverse")
RIVALS = ("deepxde", "scimba")
# All that py-pde can state: rates of change in a box. It has no holes, pressure or unknowns.
PYPDE = (
    "burgers",
    "allen_cahn",
    "kdv",
    "schrodinger",
    "ks_regular",
    "ks_chaotic",
    "wave",
    "heat_multiscale",
    "heat_long",
    "gray_scott",
)
CASES_OF = dict.fromkeys(RIVALS, SHARED) | {"pypde": PYPDE}
# The groups of the comparison with the release. The first is time-dependent in up to three
# coordinates, so heat_five is in neither.
TRANSIENT = (*PYPDE, "heat_pipes", "heat_inverse")
STEADY = (
    "cavity",
    "back_step",
    "poisson_discs",
    "poisson_boltzmann",
    "poisson_solid",
    "poisson_five",
    "poisson_inverse",
)
# One of each kind: a shock, dispersion, a flow, a shape with holes, and an inverse problem.
RESEEDED = ("burgers", "kdv", "cavity", "poisson_boltzmann", "poisson_inverse")


def seeds(case: Case) -> range:
    return range(3 if case.name in RESEEDED else 1)
