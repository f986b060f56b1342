"""What the steps in time need of a discretisation of space."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from kp_pinns.problem import Derivative, Estimates, Formula, Linearisation
from kp_pinns.spectral.context import Context
from kp_pinns.spectral.lines.radau import Radau
from kp_pinns.spectral.polynomials import Slab

WORTH_COARSENING = 0.15  # A new mesh needs new factors, so it must save this share of the old one.

Mesh = TypeVar("Mesh")

Stages = Callable[[int, int], np.ndarray]
"""From a field and an order in time, to that derivative of its unknowns, (B, stages, number)."""

Slopes = Sequence[dict[Derivative, np.ndarray]]
"""Each kind of row's slopes by each derivative, (rows, *points), as their mean over a step."""

Sampler = Callable[[np.ndarray], np.ndarray]
"""From points with all coordinates, (N, d), to several sets of fields, (..., fields, N)."""


class StageRows(NamedTuple):
    """Rows of one kind at the stages. Their points have the `shape` (stages, *points)."""

    linearise: Callable[[Callable[[Derivative], np.ndarray], Estimates, bool], Linearisation]
    shape: tuple[int, ...]


class StepFactors(Protocol):
    """The factors of a matrix near that of a step's equations.

    Attributes:
        work: Of one solve.
        usual_rate: The iteration keeps at most this share of its error while they are fresh.
    """

    work: float
    usual_rate: float

    def serves(self, length: float) -> bool:
        """Say whether they will do for a step of this length."""

    def correction(self, residuals: Sequence[np.ndarray], length: float) -> np.ndarray:
        """Return about the change, (B, stages, size), that undoes (B, rows, stages, *points)."""


@dataclass(frozen=True)
class StepEnd:
    """A solved step, as far as its error is judged by it.

    Attributes:
        series: Each field's unknowns as Chebyshev series in time, (degree, number).
        share: Of the time axis.
        floors: The least size that each field counts as having.
        residuals: Gives the rows at all stages.
    """

    series: list[np.ndarray]
    share: float
    floors: np.ndarray
    factors: StepFactors
    residuals: Callable[[], list[Linearisation]]


@dataclass(frozen=True)
class Indicators:
    """The relative errors that a step seems to add.

    An error counts by its part of the L2 norm over the whole domain, or by its mean over space if
    that is more: what a step gets wrong is handed on, however short it is.

    Attributes:
        sizes, scales: Each field's root mean square; and that, but no less than its floor.
        in_space: The worst of the `local` ones, which only the mesh's own kind can read.
    """

    sizes: np.ndarray
    scales: np.ndarray
    in_time: float
    in_space: float
    local: Any

    @property
    def worst(self) -> float:
        return max(self.in_time, self.in_space)


def error_in_time(tails: np.ndarray, volumes: np.ndarray, share: float, power: float = 1) -> float:
    """Return a step's indicator, from each cell's mean square of the highest degrees in time.

    The error that the step hands on is taken as a `power` of theirs.
    """
    by_norm, by_mean = np.sqrt(share * np.sum(volumes * tails)), np.sum(volumes * np.sqrt(tails))
    return float(max(by_norm, by_mean**power))


def tail_in_time(series: np.ndarray, order: int) -> np.ndarray:
    """Return the two highest degrees. A field with no rate has one degree fewer."""
    return series[-2:] if order else series[-3:]


class Space(ABC, Generic[Mesh]):
    """The fields on one `mesh`, as a vector of `size` unknowns, of which each field has a part.

    `formulas` has one for each kind of row, or None where those only join the cells.
    """

    def __init__(
        self, context: Context, mesh: Mesh, counts: list[int], formulas: Sequence[Formula | None]
    ) -> None:
        assert context.structure.time is not None
        self.context, self.mesh, self.time = context, mesh, context.structure.time[0]
        ends = np.cumsum(counts).tolist()
        self.parts = [slice(end - count, end) for count, end in zip(counts, ends, strict=True)]
        self.size: int = ends[-1]
        name = list(context.geometry.bounds)[self.time]
        self._varies = [bool(f and (name in f.names or f.functions)) for f in formulas]
        self._rows: dict[int, StageRows] = {}

    def rows(self, times: np.ndarray) -> list[StageRows]:
        """Return the rows at these times. Those that do not ask for the time are made once."""
        for number, varies in enumerate(self._varies):
            if varies or number not in self._rows:
                self._rows[number] = self._stage_rows(number, times)
        return list(self._rows.values())

    @abstractmethod
    def _stage_rows(self, number: int, times: np.ndarray) -> StageRows: ...

    @abstractmethod
    def jets(self, stages: Stages) -> list[dict[Derivative, np.ndarray]]:
        """Return the derivatives that each kind of row asks for, (B, stages * points)."""

    @abstractmethod
    def factorise(
        self, slopes: Slopes, radau: Radau, length: float, scales: np.ndarray
    ) -> StepFactors:
        """Return factors for a step of some length, and fields of these sizes."""

    @abstractmethod
    def samples(self, vectors: np.ndarray) -> list[np.ndarray]:
        """Return numbers, (..., N), whose root mean square is about each field's."""

    @abstractmethod
    def sampled(self, function: Sampler) -> np.ndarray:
        """Return the vectors, (..., size), of a function at the initial time."""

    @abstractmethod
    def transferred(self, other: Self, vectors: np.ndarray) -> np.ndarray:
        """Return the vectors of the same fields, given on another mesh."""

    @abstractmethod
    def to_cells(self, unknowns: np.ndarray, field: int) -> np.ndarray:
        """Replace the last axis, of a field's unknowns, by those of the cells' coefficients."""

    @abstractmethod
    def from_cells(self, coefficients: np.ndarray, field: int) -> np.ndarray:
        """Undo `to_cells`."""

    @abstractmethod
    def indicators(self, step: StepEnd) -> Indicators:
        """Return what a step's highest coefficients say of its error."""


class Steps(NamedTuple, Generic[Mesh]):
    """Steps on one `mesh` between rising `times`.

    Each has each field's `coefficients`, (B, degree, ...), as `Space.to_cells` gives them.
    """

    mesh: Mesh
    times: np.ndarray
    coefficients: list[list[np.ndarray]]


class Meshing(ABC, Generic[Mesh]):
    """The meshes of one problem. A mesh that needs no change is returned as the same object.

    Attributes:
        expected_share: No error is measured against less than this share of a field's largest size.
        most_stages: With more, and a check's, the iteration would be too ill-conditioned.
        finest_tolerance: Below this, rounding would keep the indicators from meeting it.
        most_failures: Of the iteration in one step, before these meshes are given up.
    """

    expected_share: float
    most_stages: int
    most_failures: int
    finest_tolerance = 0.0

    def __init__(self, context: Context) -> None:
        assert context.structure.time is not None
        self.context, self.time = context, context.structure.time[0]

    @abstractmethod
    def space(self, mesh: Mesh, earlier: Any) -> Space[Mesh]:
        """Return the space on a mesh, which is the `earlier` one if that has the same cells."""

    @abstractmethod
    def first(self, tolerance: float) -> Mesh:
        """Return the coarsest mesh."""

    def respecting(self, mesh: Mesh, during: tuple[float, float]) -> Mesh:
        """Return a mesh that resolves each narrow place of a step."""
        return mesh

    @abstractmethod
    def refined(self, mesh: Mesh, indicators: Indicators, tolerance: float) -> Mesh:
        """Return a mesh that is finer where the indicators are too large."""

    @abstractmethod
    def coarsened(self, mesh: Mesh, indicators: Indicators, tolerance: float, now: float) -> Mesh:
        """Return a coarser mesh, if it saves enough to pay for new factors."""

    @abstractmethod
    def pack(self, steps: Steps[Mesh], chosen: slice) -> list[Slab]:
        """Return steps as slabs in rising order, with the `chosen` of their B sets of fields."""

    @abstractmethod
    def can_unpack(self, slab: Slab) -> bool:
        """Say whether a slab is of the kind that `pack` makes."""

    @abstractmethod
    def unpack(self, slab: Slab) -> Steps[Mesh]:
        """Undo `pack`, with B = 1."""
