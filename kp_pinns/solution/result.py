"""What `solve` returns: the answer, how far to trust it, and its file."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import torch

from kp_pinns.control import StageRecord
from kp_pinns.files import read_arrays, write_arrays
from kp_pinns.observations import as_numbers
from kp_pinns.problem import Problem
from kp_pinns.solution import display, exporting, figures, refitting, storage
from kp_pinns.solution.diagnostics import SolutionWarning
from kp_pinns.solution.report import Report

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A trained solution. Print it for a summary. `solve` and `Solution.load` make one."""

    _report: Report

    @property
    def error_estimate(self) -> dict[str, float]:
        """Each field's estimated relative L2 error, apart from what noisy readings cause.

        It is NaN where none could be had, and the summary then says why.
        """
        return self._report.error_estimate

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons not to trust the solution."""
        return self._report.warnings

    @property
    def method(self) -> str:
        """What the answer is made of: "network", "spectral" or "network+spectral"."""
        return self._report.method

    @property
    def stages(self) -> pd.DataFrame:
        """A row for each "stage" that ran: "network", "spectral" or "estimate".

        Each has its "seconds" and "iterations", its "size" in weights or coefficients, and the
        error's "estimate" if it made one. A solution from an older release has no rows.
        """
        columns = [each.name for each in fields(StageRecord)]
        return pd.DataFrame([asdict(record) for record in self._report.stages], columns=columns)

    @property
    def status(self) -> str:
        """Why the run ended.

        One of "converged", "stalled", "max_iterations", "max_seconds", "diverged", "interrupted"
        and "callback".
        """
        return self._report.status

    @property
    def message(self) -> str:
        """The status as a sentence, with a remedy where there is one."""
        return self._report.message

    @property
    def parameters(self) -> dict[str, float]:
        """Every constant's value, known or estimated."""
        return self._report.predictor.model.parameter_values(self._report.predictor.weights)

    @property
    def standard_errors(self) -> dict[str, float]:
        """Each unknown constant's, from the noise of the observations.

        It is infinite if the data cannot determine the unknown, and NaN if there is no telling.
        """
        return self._report.inference.standard_errors

    @property
    def correlations(self) -> pd.DataFrame:
        """The correlations between the unknown constants. NaN for a network alone."""
        names, found = list(self.standard_errors), self._report.inference.correlations
        return pd.DataFrame(found if found.size else np.nan, index=names, columns=names)

    @property
    def statistics(self) -> dict[str, float]:
        """A fit's "sum_of_squares", "log_likelihood", "aic", "bic" and number of "readings".

        Of two models of the same readings, the lower AIC is preferred. It counts each estimated
        number of the noise as an unknown. `solve_together` gives those of the joint fit. It is
        empty unless readings were fitted on the solved equation.
        """
        return dict(self._report.inference.statistics)

    @property
    def iterations(self) -> int:
        """The network's iterations and the spectral solver's passes, with those of a `start`."""
        return self._report.iterations

    @property
    def seconds(self) -> float:
        """The wall time of the run, that of a `start` included."""
        return self._report.seconds

    @property
    def loss(self) -> float:
        """The loss of the fields that were kept, on the network's points."""
        return self._report.loss

    @property
    def history(self) -> pd.DataFrame:
        """The iteration, seconds, loss and each unknown, from the start on.

        An unknown that has one of those three names gets a trailing underscore.
        """
        columns = ["iteration", "seconds", "loss"]
        columns += [name + "_" * (name in columns) for name in self.standard_errors]
        return pd.DataFrame(self._report.history, columns=columns).astype({"iteration": int})

    @property
    def residuals(self) -> pd.DataFrame:
        """Each term's relative root mean square, on its "training" points and on "unseen" ones.

        Observations, and a condition at one point, have no unseen points.
        """
        table = pd.DataFrame(dict(self._report.residuals), index=["training", "unseen"])
        return table.T.rename_axis("term")

    def predict(self, name: str, /, **coordinates: Any) -> np.ndarray:
        """Return a field, a derivative such as "u_x", a derived quantity or an unknown function.

        The coordinates are numbers or arrays that broadcast together, and the result has their
        common shape. An unknown function takes its own arguments, and an integral those that are
        left. A coordinate that the problem read from dates may be given as dates or durations.

        A periodic coordinate wraps round. Outside the range of any other, the result is NaN, with a
        `SolutionWarning`; a network alone gives its values there, with the warning. Beyond the end
        of a march that was cut short it is also NaN, with a warning. In a hole, off a shape within
        its ranges, and where a coordinate is NaN, it is NaN without one.
        """
        predictor = self._report.predictor
        placement = predictor.place(name, coordinates)
        placement.warn()
        return placement.spread(predictor.values(name, placement))

    def band(self, name: str, /, **coordinates: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the low and high ends of a 95 % band around `predict`, point by point.

        It carries the noise of the observations, and the prior of each unknown function, through
        the fit. Pass `level=0.68` for another share. Where `predict` gives NaN or a warning,
        so does this.
        """
        bands, predictor = self._report.inference.bands, self._report.predictor
        if bands is None:
            raise ValueError(
                "this solution has no bands. They need unknowns, more readings than unknowns, and "
                "the default adapt, optimizer and weights. For the error of a solution without "
                "readings, see error_estimate."
            )
        level = 0.95 if "level" in predictor.model.domain else coordinates.pop("level", 0.95)
        placement = predictor.place(name, coordinates)
        placement.warn()
        return bands.around(predictor, name, level, placement)

    def profile(self, name: str, problem: Problem, level: float = 0.95) -> tuple[float, float]:
        """Return the low and high ends of an unknown constant's interval, by profile likelihood.

        The other unknowns are fitted again at each value, so it holds where the standard error
        misleads. `problem` is the one that was solved. The test is F's where the noise is fitted,
        and chi-squared where it is stated. An end that reaches the unknown's bound is that bound,
        and one that is never reached is infinite. A better fit on the way is a `SolutionWarning`.
        """
        interval, doubts = refitting.profile(self._report, name, problem, level)
        for doubt in doubts:
            warnings.warn(doubt, SolutionWarning, stacklevel=2)
        return interval

    def plot(self, *names: str, **fixed: Any) -> Figure:
        """Draw quantities, by default the fields and unknown functions, and the histories.

        Keywords fix coordinates, as in `plot("u", t=0.5)`. Beyond two free coordinates, the last
        ones are fixed at their middles. In a notebook, end the line with `;` to see it once.
        A curve comes with its band, its readings, and their misfits beneath. A coordinate that
        the problem read from dates is drawn as dates, and may be fixed at one.
        """
        return figures.figure(self._report, names, self._as_numbers(fixed))

    def export(self, path: str | os.PathLike[str], /, *names: str, **fixed: Any) -> None:
        """Write quantities, by default the fields and unknown functions, as a .vtu or a .csv.

        Keywords fix coordinates until at most three are free: `export("plate.vtu", t=0.5)`. The
        values lie on a grid, whose cells are clipped at the boundary of a shape.
        """
        exporting.export(self._report.predictor, path, names, self._as_numbers(fixed))

    def _as_numbers(self, fixed: Mapping[str, Any]) -> dict[str, Any]:
        return as_numbers(fixed, self._report.predictor.model.calendars)

    def __repr__(self) -> str:
        return display.text(self._report)

    def _repr_html_(self) -> str:
        return display.html(self._report)

    def to_arrays(self, history: int | None = None) -> dict[str, np.ndarray]:
        """Return the named arrays that `save` writes, with at most `history` rows of history."""
        rows = self._report.history
        if history is not None and len(rows) > history:
            if history < 4:
                raise ValueError(f"history must be at least 4 rows, not {history}.")
            # Half evenly and half by factors, to suit a linear or a logarithmic axis.
            even = np.linspace(0, len(rows) - 1, history // 2)
            early = np.geomspace(1, len(rows) - 1, history // 2)
            rows = rows[np.unique(np.concatenate([even, early]).round().astype(int))]
        return storage.store(self._report, rows)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a versioned npz file, without pickle. An old file is replaced only when done."""
        write_arrays(path, self.to_arrays())

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        problem: Problem | None = None,
        network: torch.nn.Module | None = None,
    ) -> Solution:
        """Read what `save` wrote.

        `problem` is needed only for derived quantities that are more than arithmetic and common
        torch functions, and for dates if the file is from a release that did not store their
        origin. `network` is needed if the solution was trained with your own module: pass one of
        the same architecture.
        """
        return cls(storage.restore(read_arrays(path, "solution"), problem, network, str(path)))

    @classmethod
    def from_arrays(
        cls,
        arrays: Mapping[str, np.ndarray],
        problem: Problem | None = None,
        network: torch.nn.Module | None = None,
    ) -> Solution:
        """Undo `to_arrays`, as `load` undoes `save`."""
        return cls(storage.restore(arrays, problem, network, "the mapping of arrays"))


def report_of(solution: Solution) -> Report:
    """Return what a solution holds, for a run that goes on from it."""
    return solution._report
