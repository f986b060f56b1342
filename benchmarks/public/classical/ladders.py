"""Each classical solver on ever finer grids: its error against time, and the reference."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from benchmarks.public.classical import chebyshev, flows, fourier, plates, sines, volumes
from kp_pinns.study.scoreboard.cases import Case, Fields
from kp_pinns.study.scoreboard.exact import EXACT
from kp_pinns.study.scoreboard.records import Record, provenance
from kp_pinns.study.scoreboard.scoring import reference, relative_error


class Ladder(NamedTuple):
    """`rungs` holds the solver's arguments, from coarse to fine."""

    method: str
    solver: Callable[..., Fields]
    rungs: Sequence[tuple[Any, ...]]


def _each(*values: float) -> list[tuple[float]]:
    return [(value,) for value in values]


def _pairs(sizes: Sequence[float], steps: Sequence[int]) -> list[tuple[float, int]]:
    return list(zip(sizes, steps, strict=True))


_FOURIER, _SINES, _ELEMENTS = "Fourier series", "sine series", "finite elements"
_ALL = (
    Ladder(
        _FOURIER,
        fourier.burgers,
        _pairs((512, 1024, 1536, 2048, 2560, 3072, 4096, 5120), (3, 6, 10, 16, 25, 40, 64, 100)),
    ),
    Ladder(
        _FOURIER,
        fourier.allen_cahn,
        _pairs((256, 512, 768, 1024, 1536, 2048, 4096, 8192), (1, 1, 1, 2, 3, 4, 8, 16)),
    ),
    Ladder(
        _FOURIER,
        fourier.kdv,
        _pairs((96, 128, 160, 192, 256, 320, 384, 512), (2, 4, 8, 16, 25, 40, 80, 160)),
    ),
    Ladder(
        _FOURIER,
        fourier.schrodinger,
        _pairs((64, 96, 128, 192, 256, 512, 1024, 2048, 4096), (2, 4, 6, 10, 16, 32, 64, 128, 256)),
    ),
    Ladder(
        _FOURIER,
        fourier.ks_regular,
        _pairs((32, 48, 64, 80, 96, 128, 192, 256), (1, 2, 4, 8, 16, 32, 64, 128)),
    ),
    Ladder(
        _FOURIER,
        fourier.ks_chaotic,
        _pairs((128, 160, 192, 256, 320, 384, 512), (5, 10, 20, 40, 80, 160, 320)),
    ),
    Ladder(_SINES, sines.wave, _each(3, 7, 15)),
    Ladder(_SINES, sines.heat_multiscale, _each(15, 31, 63)),
    Ladder(_SINES, sines.heat_long, _pairs((23, 31, 47, 63, 95, 127), (16, 16, 20, 20, 25, 32))),
    Ladder(
        _FOURIER,
        fourier.gray_scott,
        _pairs((96, 128, 160, 192, 256, 320, 400), (1, 2, 2, 3, 4, 6, 8)),
    ),
    Ladder(_ELEMENTS, flows.cavity, _each(4, 6, 8, 10, 12, 16, 24, 30)),
    Ladder(_ELEMENTS, flows.back_step, _each(2, 3, 4, 6, 8)),
    Ladder(
        _ELEMENTS,
        plates.poisson_discs,
        _each(1 / 10, 1 / 14, 1 / 20, 1 / 28, 1 / 40, 1 / 56, 1 / 80, 1 / 120, 1 / 170),
    ),
    Ladder(
        _ELEMENTS,
        plates.poisson_boltzmann,
        _each(1 / 7, 1 / 10, 1 / 14, 1 / 20, 1 / 28, 1 / 40, 1 / 56, 1 / 80),
    ),
    Ladder("finite volumes", volumes.poisson_solid, _each(16, 24, 32, 48, 64, 96, 144)),
    Ladder(
        _ELEMENTS, plates.heat_pipes, _pairs((1, 0.7, 0.5, 0.35, 0.25, 0.18), (1, 1, 1, 2, 3, 4))
    ),
    Ladder("Chebyshev series", chebyshev.poisson_five, _each(*range(3, 13))),
    Ladder("Chebyshev series in the radius", chebyshev.heat_five, _each(*range(2, 12))),
)
LADDERS = {ladder.solver.__name__: ladder for ladder in _ALL}


def _timed(ladder: Ladder, rung: tuple[Any, ...]) -> tuple[float, Fields]:
    """Return the CPU seconds of one solve: the fastest of three, if it is brief."""
    times: list[float] = []
    while len(times) < 3 and sum(times) < 0.3:
        started = time.process_time()
        fields = ladder.solver(*rung)
        times.append(time.process_time() - started)
    return min(times), fields


def run(case: Case) -> Record:
    """Climb the ladder. Without a closed form, the last rung is the reference.

    Its own error is then taken to be its distance from the rung before, which overstates it.
    """
    ladder, seconds, answers = LADDERS[case.name], [], []
    for rung in ladder.rungs:
        with np.errstate(all="ignore"):  # A coarse grid may blow up.
            taken, fields = _timed(ladder, rung)
            answers.append(fields(case.points))
        seconds.append(taken)
    closed = case.name in EXACT
    errors = [relative_error(a, reference(case) if closed else answers[-1]) for a in answers]
    errors[-1] = errors[-1] if closed else errors[-2]
    header = {"method": ladder.method, "rungs": ladder.rungs, "closed_form": closed}
    return Record(
        header | provenance("scikit-fem"),
        np.column_stack([seconds, errors]),
        {} if closed else {"values": answers[-1]},
    )
