"""The cases that py-pde can state, each on a ladder of grids like a classical solver's.

A statement is py-pde's `PDE`, from expressions, on its compiled backend. A rung is a grid, one of
its adaptive solvers and a tolerance. `docs/scoreboard.md` says how the rungs were chosen.
"""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pde
import scipy.sparse
from scipy.ndimage import map_coordinates
from scipy.signal import resample

from benchmarks.public.classical.stepping import film
from kp_pinns.study.scoreboard.cases import FRAMES, Case, Fields, Points
from kp_pinns.study.scoreboard.problems import CHAOTIC, REGULAR
from kp_pinns.study.scoreboard.records import Record, provenance
from kp_pinns.study.scoreboard.scoring import reference, relative_error

# A brief rung is timed as a classical one is: the fastest of so many, within so many seconds.
REPEATS, BRIEF_SECONDS = 3, 0.3
WARM_UP = 1e-9  # The length of the step that makes Numba compile, off the clock.
COMPILING_SECONDS = 20  # Allowed for beside the budget, before a solver of SciPy's is stopped.
SPLINE_DEGREE = 5  # The highest that SciPy has on a grid.
OVERSAMPLING = 4  # A spectral solution is refined by its Fourier series before the splines see it.


@dataclass(frozen=True)
class Statement:
    """Each field's rate and its start. Sides that are not periodic are held at zero.

    `spectral` asks for py-pde's Fourier Laplacian, its only spectral operator. `reach` is the
    half-width of the stencil in cells, from which an implicit solver gets its Jacobian's pattern.
    `fixed` holds expressions of the place alone, which are evaluated once.
    """

    rates: Mapping[str, str]
    starts: Sequence[str]
    periodic: bool = False
    spectral: bool = False
    reach: int = 1
    fixed: Mapping[str, str] | None = None


def _flame(a: float, b: float, c: float, start: str) -> Statement:
    rate = f"-{a} * u * d_dx(u) - laplace({b} * u + {c} * laplace(u))"
    return Statement({"u": rate}, [start], periodic=True, reach=2)


STATEMENTS = {
    "burgers": Statement({"u": "0.01 / pi * laplace(u) - u * d_dx(u)"}, ["-sin(pi * x)"]),
    "allen_cahn": Statement(
        {"u": "1e-4 * laplace(u) + 5 * u - 5 * u**3"},
        ["x**2 * cos(pi * x)"],
        periodic=True,
        spectral=True,
    ),
    "kdv": Statement(
        {"u": "-u * d_dx(u) - 0.0025 * d_dx(laplace(u))"}, ["cos(pi * x)"], periodic=True, reach=2
    ),
    "schrodinger": Statement(
        {"h": "I * (laplace(h) / 2 + h * conjugate(h) * h)"},
        ["2 / cosh(x)"],
        periodic=True,
        spectral=True,
    ),
    "ks_regular": _flame(*REGULAR, "-sin(pi * x)"),
    "ks_chaotic": _flame(*CHAOTIC, "cos(x) * (1 + sin(x))"),
    "wave": Statement(
        {"u": "v", "v": "4 * laplace(u)"}, ["sin(pi * x) + sin(4 * pi * x) / 2", "0"]
    ),
    "heat_multiscale": Statement(
        {"u": "d2_dx2(u) / (500 * pi)**2 + d2_dy2(u) / pi**2"}, ["sin(20 * pi * x) * sin(pi * y)"]
    ),
    "heat_long": Statement(
        {"u": "0.001 * laplace(u) + 5 * (1 + 2 * sin(pi * t / 4)) * sin(u**2) * f"},
        ["sin(4 * pi * x) * sin(3 * pi * y)"],
        fixed={"f": "sin(4 * pi * x) * sin(2 * pi * y)"},
    ),
    "gray_scott": Statement(
        {
            "u": "1e-5 * laplace(u) + 0.04 * (1 - u) - u * v**2",
            "v": "5e-6 * laplace(v) - 0.1 * v + u * v**2",
        },
        [
            "1 - exp(-80 * ((x + 0.05)**2 + (y + 0.02)**2))",
            "exp(-80 * ((x - 0.05)**2 + (y - 0.02)**2))",
        ],
        periodic=True,  # Differences meet this target sooner than the spectral Laplacian does.
    ),
}


class Rung(NamedTuple):
    """`solver` is "euler" or "runge-kutta", or a method of py-pde's solver "scipy"."""

    cells: tuple[int, ...]
    solver: str
    tolerance: float


def _ladder(solver: str, tolerance: float, *grids: int | tuple[int, ...]) -> list[Rung]:
    return [Rung(g if isinstance(g, tuple) else (g,), solver, tolerance) for g in grids]


# Each grid is compiled afresh, which can take a minute. So the rungs crowd where trials and the
# order of convergence put the target, and only a costly ladder starts far below it.
LADDERS = {
    "burgers": _ladder("LSODA", 1e-8, 16_384) + _ladder("LSODA", 1e-10, 360_000, 420_000),
    "allen_cahn": _ladder("runge-kutta", 1e-6, 384, 420, 480, 640),
    "kdv": _ladder("Radau", 1e-6, 4096, 19_200, 22_000),
    "schrodinger": _ladder("runge-kutta", 1e-10, 256, 300, 360),
    "ks_regular": _ladder("Radau", 1e-3, 1024, 3200, 3600, 4400),
    "ks_chaotic": _ladder("Radau", 1e-5, 2048, 7200, 8400) + _ladder("Radau", 1e-6, 9600),
    "wave": _ladder("Radau", 1e-6, 1024, 21_000, 24_000),
    "heat_multiscale": _ladder("euler", 1e-6, (96, 104), (112, 112), (144, 144)),
    "heat_long": _ladder("runge-kutta", 1e-2, (38, 38), (44, 44)),
    "gray_scott": _ladder("euler", 1e-2, (208, 208), (224, 224), (256, 256)),
}


def _set_up(case: Case, cells: tuple[int, ...]) -> tuple[Any, Any]:
    """Return py-pde's equation and its first state."""
    statement = STATEMENTS[case.name]
    pde.config["backend.numba.multithreading"] = "never"
    bounds = [ends for name, ends in case.box.items() if name != "t"]
    grid = pde.CartesianGrid(bounds, cells, periodic=statement.periodic)
    field = partial(pde.ScalarField.from_expression, grid)
    operators = {}
    if statement.spectral:
        # Not the setting `use_spectral`: py-pde would reuse the operator on another case's grid.
        operators["laplace"] = grid.make_operator(
            "laplace", bc="periodic", backend="numba", spectral=True
        )
    equation = pde.PDE(
        dict(statement.rates),
        bc="periodic" if statement.periodic else {"value": 0},
        user_funcs=operators,
        consts={name: field(formula) for name, formula in (statement.fixed or {}).items()},
    )
    starts = [
        field(s, dtype=complex if equation.complex_valued else float) for s in statement.starts
    ]
    return equation, pde.FieldCollection(starts) if len(starts) > 1 else starts[0]


def _watch(deadline: float, *_: Any) -> float:
    """An event of `solve_ivp` that never occurs, and ends a solver that has stalled in a frame."""
    if time.process_time() > deadline:
        raise TimeoutError
    return 1.0


def _solver(equation: Any, statement: Statement, rung: Rung, deadline: float) -> Any:
    if rung.solver in ("euler", "runge-kutta"):
        kind = pde.EulerSolver if rung.solver == "euler" else pde.RungeKuttaSolver
        return kind(equation, backend="numba", adaptive=True, tolerance=rung.tolerance)
    options: dict[str, Any] = {"rtol": rung.tolerance, "atol": rung.tolerance}
    options["events"] = partial(_watch, deadline)
    if rung.solver == "LSODA":
        options |= {"lband": statement.reach, "uband": statement.reach}
    elif rung.solver in ("BDF", "Radau"):
        (size,) = rung.cells
        near = range(-statement.reach, statement.reach + 1)
        around = [k - size * np.sign(k) for k in near if k and statement.periodic]
        bands = [scipy.sparse.eye(size, k=k) for k in (*near, *around)]
        fields = len(statement.rates)
        options["jac_sparsity"] = scipy.sparse.kron(np.ones((fields, fields)), sum(bands))
    return pde.ScipySolver(equation, backend="numba", method=rung.solver, **options)


def interpolated(case: Case, data: np.ndarray, at: Points) -> np.ndarray:
    """Return the scored fields between the cells' centres, by splines.

    py-pde's own interpolation is linear, and would add an error that its solution does not have.
    """
    statement, axes = STATEMENTS[case.name], [name for name in case.box if name != "t"]
    data = data.reshape(-1, *data.shape[-len(axes) :])
    if np.iscomplexobj(data):
        data = np.concatenate([data.real, data.imag])
    else:
        data = data[[list(statement.rates).index(name) for name in case.fields]]
    places = []
    for axis, name in enumerate(axes, 1):
        (low, high), cells = case.box[name], data.shape[axis]
        place = (at[name] - low) / (high - low) * cells - 1 / 2
        if statement.spectral:
            data, place = resample(data, OVERSAMPLING * cells, axis=axis), OVERSAMPLING * place
        elif not statement.periodic:  # Zero on the sides, so the odd extension is periodic.
            data = np.concatenate([data, -np.flip(data, axis)], axis)
        places.append(place)
    return np.column_stack(
        [map_coordinates(field, places, order=SPLINE_DEGREE, mode="grid-wrap") for field in data]
    )


def _march(stepper: Any, start: Any, end: float, budget: float) -> tuple[float, list[np.ndarray]]:
    """Return the CPU seconds, and the frames that were reached within the budget."""
    started = time.process_time()
    state, now, frames = start.copy(), 0.0, [start.data]
    for then in np.linspace(0, end, FRAMES + 1)[1:]:
        now = stepper(state, now, then)
        if time.process_time() - started > budget:
            break
        frames.append(state.data.copy())
    return time.process_time() - started, frames


def solve(case: Case, rung: Rung, budget: float) -> tuple[float, Fields | None]:
    """Return the CPU seconds of the steps alone, and the fields if they were in time."""
    equation, start = _set_up(case, rung.cells)
    deadline = time.process_time() + COMPILING_SECONDS + budget
    solver = _solver(equation, STATEMENTS[case.name], rung, deadline)
    stepper = solver.make_stepper(start, None)
    first_step = solver.info["dt"]
    end = case.box["t"][1]
    times: list[float] = []
    try:
        stepper(start.copy(), 0.0, WARM_UP)
        while len(times) < REPEATS and sum(times) < BRIEF_SECONDS:
            solver.info["dt"] = first_step
            seconds, frames = _march(stepper, start, end, budget)
            times.append(seconds)
    except TimeoutError:
        return budget, None
    return min(times), film(frames, end, partial(interpolated, case)) if len(
        frames
    ) > FRAMES else None


def least_seconds(last: Rung, seconds: float, rung: Rung) -> float:
    """Return a lower bound on a rung's time, from the last one's: no cell will cost less."""
    return seconds * math.prod(rung.cells) / math.prod(last.cells)


def run(case: Case, budget: float) -> Record:
    """Climb until a rung meets the target, or the next cannot end within the budget."""
    truth, ladder = reference(case), LADDERS[case.name]
    curve: list[tuple[float, float]] = []
    values, status = None, "no finer rung"
    for number, rung in enumerate(ladder):
        if curve and least_seconds(ladder[number - 1], curve[-1][0], rung) > budget:
            status = "the next rung would exceed the budget"
            break
        seconds, fields = solve(case, rung, budget)
        if fields is None:
            status = "the next rung exceeded the budget"
            break
        values = fields(case.points)
        curve.append((seconds, relative_error(values, truth)))
        if curve[-1][1] <= case.target:
            status = "met the target"
            break
    if values is None:
        raise ValueError(f"py-pde's first rung of {case.name} takes more than {budget:g} s.")
    header = {
        "error": curve[-1][1],
        "cpu_seconds": curve[-1][0],
        "budget": budget,
        "target": case.target,
        "status": status,
        "rungs": ladder[: len(curve)],
        "spectral": STATEMENTS[case.name].spectral,
    }
    return Record(header | provenance("py-pde", "rocket-fft"), np.array(curve), {"values": values})
