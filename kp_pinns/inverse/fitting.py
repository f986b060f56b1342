"""Least squares on the exactly solved equation.

No weight between the equation and the data suits every problem: a large one bends the equation,
and a small one moves the unknowns to where the equation is easiest. So the fields always meet the
equation, and only the data's misfit moves the unknowns, through the fields' sensitivities to them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from kp_pinns.inverse.marginal_likelihood import Covariance, Posterior, ResidualBlock
from kp_pinns.inverse.readings import Readings, first_prior, prior
from kp_pinns.inverse.sensitivities import linearised
from kp_pinns.problem import Estimates, Term, grid_points
from kp_pinns.spectral import Context, Inputs, Meshes, Slab, Sweep, Unsolved, forward, sweep

# Conditions that only the unknowns can meet are allowed this relative error, measured against so
# many times the effect of doubling the unknowns.
_EXACT, _EXACT_REACH = 1e-5, 10
_NOISY_CELLS = 0.03  # Of the noise: the tolerance of cells that would otherwise follow it.
_QUIET = 1e-5  # Of the readings: a lower noise may be the fields' own error.
# Draws of noise that show how readings move the fields, where they stand in for conditions. An
# ordinary equation needs one for each free value, and a few to spare.
_PERTURBATIONS, _SPARE_PERTURBATIONS = 24, 2
# The weight of such readings. It is small, so that they do not bend the equation.
_ORDINARY_WEIGHT, _PARTIAL_WEIGHT = 1e-3, 1e-2
# A mesh is kept from one step to the next until its worst indicator is so many times the
# tolerance, the cells' own tolerance, and the best that a new mesh has reached.
_OVER_TOLERANCE, _OVER_RESOLUTION, _OVER_REACHED = 100, 3, 10
_LEVEL_ROUNDS = 20  # Of the fixed-point iteration for the noise's levels.
_WORK_PER_ENTRY = 200  # Of a prediction's Jacobian, in multiply-adds.

Targets = list[dict[str, np.ndarray]]
"""For each problem, the values that its readings are drawn to, if they stand in for conditions."""


@dataclass(frozen=True)
class Iterate:
    """The fields at some estimates, and what they predict.

    `predictions` has each problem's terms by name, (rows, N, columns + 1): the derivatives by the
    unknowns and by the free initial values of ordinary equations, then the values. `columns` takes
    a step in those to one in each problem's sensitivities.
    """

    estimates: Estimates
    sweeps: list[Sweep]
    predictions: list[dict[str, np.ndarray]]
    columns: list[np.ndarray]
    spent: dict[Readings, float]

    @property
    def meshes(self) -> Meshes:
        return [each.slabs for each in self.sweeps]

    @property
    def targets(self) -> Targets:
        """The values that are predicted for each observed term."""
        return [{name: p[..., -1].copy() for name, p in each.items()} for each in self.predictions]

    def room(self) -> np.ndarray:
        """Return the least and the greatest step, (2, columns), that keep the unknowns' bounds."""
        estimates = self.estimates
        room = np.outer([-np.inf, np.inf], np.ones(self.columns[0].shape[1]))
        own = (estimates.bounds - estimates.values) / estimates.slopes
        room[:, : len(estimates.weights)] = np.sort(own, axis=0)
        return room

    def moved(self, step: np.ndarray) -> tuple[Meshes, Targets]:
        """Return what the linear model expects after a step."""
        meshes = [s.moved(c @ step) for s, c in zip(self.sweeps, self.columns, strict=True)]
        targets = [
            {n: p @ np.append(step, 1) for n, p in each.items()} for each in self.predictions
        ]
        return meshes, targets


def _shape(term: Term) -> tuple[int, int]:
    return len(term.formula.arguments), len(term.points)


def _restraints(context: Context, estimates: Estimates) -> list[Term]:
    """Return the conditions on unknown functions alone, as terms whose results should vanish."""
    terms = []
    for condition in context.stated.restraints:
        curves = [estimates.curves[stem] for stem, _ in condition.formula.functions.values()]
        own = {n: x for c in curves for n, x in zip(c.stated.arguments, c.axes, strict=True)}
        axes = [
            np.array(condition.face.get(name, own.get(name, [np.mean(ends)])))
            for name, ends in context.geometry.bounds.items()
        ]
        name = f"{condition.formula.label} ({condition.number})"
        points, normals = grid_points(axes), condition.normal
        if condition.part:
            count, random = 2 * sum(map(len, axes)), np.random.default_rng(0)
            region = context.geometry.region
            points, normals, _ = region.sample_boundary(count, random, condition.part)
        terms.append(Term(name, "conditions", condition.formula, points, None, normals=normals))
    return terms


def _require_finite(readings: Readings, predictions: np.ndarray, estimates: Estimates) -> None:
    """Refuse estimates at which a reading has no prediction, so that a step to them is rejected."""
    finite = np.isfinite(predictions[readings.row, readings.present]).all(axis=1)
    if finite.all():
        return
    values = ", ".join(f"{name} = {x:.4g}" for name, (x, _) in estimates.constants.items())
    raise Unsolved(
        f"{readings.quantity!r} or its slope is not finite at its reading at "
        f"{readings.place(int(finite.argmin()))}" + f", with {values}" * bool(values),
        "Give guesses at which it is finite, or leave that reading out. For noise on a logarithm, "
        "give the readings themselves, as Measurements(source, log=True).",
    )


class Fit:
    """Fits the unknowns that some problems share.

    `covariances` has the noises and the priors, and `amplitudes` the size to expect of each curve's
    weights.
    """

    def __init__(
        self, contexts: Sequence[Context], estimates: Estimates, ridges: Sequence[float]
    ) -> None:
        self.contexts, self.ridges = contexts, ridges
        self.readings = {
            f"{k} {term.name} {row}": Readings(context, term, row)
            for k, context in enumerate(contexts)
            for term in context.observed
            for row in range(len(term.formula.arguments))
        }
        self.covariances = {name: each.first_covariance() for name, each in self.readings.items()}
        self._terms = [
            [*context.observed, *_restraints(context, estimates)] for context in contexts
        ]
        self.amplitudes: dict[str, float] = {}
        self._reached = [0.0] * len(contexts)  # errors that a new mesh has failed to get below

    def _own(self, context: Context) -> list[tuple[Readings, np.ndarray]]:
        """Return a problem's readings, each with the standard deviations of its values."""
        pairs = ((each, self.covariances[name].level) for name, each in self.readings.items())
        return [(r, level * r.units(r.values)) for r, level in pairs if r.context is context]

    def resolution(self, k: int, tolerance: float) -> float:
        """Return the tolerance of problem k's cells.

        Where noisy readings stand in for the conditions of a partial equation, finer cells than
        their noise calls for would only follow it.
        """
        context = self.contexts[k]
        if not context.structure.free or context.dimension == 1:
            return tolerance
        noise = min(float(sigma.min()) / r.size for r, sigma in self._own(context))
        return max(tolerance, _NOISY_CELLS * noise)

    def inputs(
        self, k: int, estimates: Estimates, targets: Targets | None = None, check: bool = False
    ) -> Inputs:
        """Return what problem k is solved with. Observations may stand in for its conditions."""
        context = self.contexts[k]
        if not context.structure.free:
            return Inputs(estimates, self.ridges[k])
        own, ordinary = self._own(context), context.dimension == 1
        weight = _ORDINARY_WEIGHT if ordinary else _PARTIAL_WEIGHT
        unit = weight / np.sqrt(sum(np.sum((r.size / s) ** 2) for r, s in own))
        weights = {term.name: np.zeros(_shape(term)) for term in context.observed}
        for readings, sigma in own:
            weights[readings.term.name][readings.row, readings.present] = unit / sigma
        values = {term.name: np.asarray(term.target) for term in context.observed}
        # With no misfit left in these rows, an ordinary equation is not bent at all, and a check
        # finds the cells' error apart from the noise.
        values = targets[k] if targets and (ordinary or check) else values
        pulls = {name: (values[name], w) for name, w in weights.items()}
        noisy = self.resolution(k, 0.0) > _NOISY_CELLS * _QUIET
        return Inputs(estimates, self.ridges[k], pulls, unit * noisy)

    def _perturbations(self, context: Context) -> dict[str, np.ndarray]:
        """Return seeded draws of noise for the observations that stand in for conditions."""
        if not context.structure.free:
            return {}
        count = (
            context.structure.free + _SPARE_PERTURBATIONS
            if context.dimension == 1
            else _PERTURBATIONS
        )
        random = np.random.default_rng(0)
        perturbations = {term.name: np.zeros((*_shape(term), count)) for term in context.observed}
        for readings, sigma in self._own(context):
            signs = random.normal(size=(len(sigma), count))
            perturbations[readings.term.name][readings.row, readings.present] = (
                sigma[:, None] * signs
            )
        return perturbations

    def _predict(self, k: int, done: Sweep, estimates: Estimates) -> dict[str, np.ndarray]:
        context, found = self.contexts[k], {}
        fields, moved = partial(context.jets, done.slabs), context.polynomials(done.sensitivities)
        for term in self._terms[k]:
            linear, moves = linearised(
                term.formula,
                fields,
                context.stated.constants,
                estimates,
                moved,
                term.points,
                term.normals,
            )
            assert linear.by_unknown is not None
            matrix = np.concatenate([moves, linear.values[..., None]], axis=-1)
            matrix[..., : estimates.size] += linear.by_unknown()
            context.meter.spend(_WORK_PER_ENTRY * matrix.size)
            found[term.name] = matrix
        for readings in self.readings.values():
            if readings.context is context:
                _require_finite(readings, found[readings.term.name], estimates)
        return found

    def _sweep(
        self, k: int, slabs: Sequence[Slab], inputs: Inputs, tolerance: float, probe: bool
    ) -> Sweep:
        context = self.contexts[k]
        return sweep(context, slabs, inputs, tolerance, self._perturbations(context), probe)

    def iterate(
        self,
        estimates: Estimates,
        meshes: Meshes,
        targets: Targets | None,
        tolerance: float,
        check: bool = False,
    ) -> Iterate:
        """Solve at some estimates. A mesh that no longer serves is replaced, bar a `check`."""
        sweeps, predictions, frees = [], [], []
        spent: dict[Readings, float] = {}
        for k, (context, slabs) in enumerate(zip(self.contexts, meshes, strict=True)):
            wanted = self.resolution(k, tolerance)
            inputs, done = self.inputs(k, estimates, targets, check and wanted > tolerance), None
            try:
                done = self._sweep(k, slabs, inputs, tolerance, check)
            except Unsolved:
                if check or context.structure.surplus:  # A fresh start may find another mode.
                    raise
            limit = max(_OVER_TOLERANCE * tolerance, _OVER_RESOLUTION * wanted, self._reached[k])
            if done is None or (not check and done.worst > limit):
                slabs = forward(context, inputs, wanted, context.guess, done.slabs if done else ())
                done = self._sweep(k, slabs, inputs, tolerance, check)
                self._reached[k] = _OVER_REACHED * done.worst
            sweeps.append(done)
            predictions.append(self._predict(k, done, estimates))
            free, used = self._freedom(context, predictions[-1], estimates.size)
            frees.append(free)
            spent |= used
        shared, columns = estimates.size, []
        total, first = shared + sum(free.shape[1] for free in frees), shared
        for free, each in zip(frees, predictions, strict=True):
            columns.append(np.eye(shared + len(free), total) * (np.arange(total) < shared))
            columns[-1][shared:, first : first + free.shape[1]] = free
            first += free.shape[1]
            for name, matrix in each.items():
                each[name] = np.concatenate([matrix[..., :-1] @ columns[-1], matrix[..., -1:]], -1)
        return Iterate(estimates, sweeps, predictions, columns, spent)

    def _freedom(
        self, context: Context, predictions: dict[str, np.ndarray], shared: int
    ) -> tuple[np.ndarray, dict[Readings, float]]:
        """Return the mixtures of perturbations that are an ordinary equation's free values.

        A partial equation has too many. Return instead how many of them each set of readings feeds.
        """
        perturbations = self._perturbations(context)
        if not perturbations:
            return np.empty((0, 0)), {}
        moves = {
            r: (predictions[r.term.name][r.row, r.present, shared:-1] / sigma[:, None], sigma)
            for r, sigma in self._own(context)
        }
        if context.dimension == 1:
            _, sizes, turn = np.linalg.svd(np.vstack([m for m, _ in moves.values()]), False)
            return turn[: context.structure.free].T / sizes[: context.structure.free], {}
        spent = {
            r: float(np.sum(move * perturbations[r.term.name][r.row, r.present] / sigma[:, None]))
            / _PERTURBATIONS
            for r, (move, sigma) in moves.items()
        }
        return np.empty((_PERTURBATIONS, 0)), spent

    def blocks(
        self, iterate: Iterate, frozen: Iterate, tolerance: float
    ) -> dict[str, ResidualBlock]:
        """Return an iterate's blocks. Noise that is relative is so to what `frozen` predicts."""
        blocks, estimates, count = {}, iterate.estimates, iterate.columns[0].shape[1]
        for name, r in self.readings.items():
            matrix, before = self.predicted(iterate, r), self.predicted(frozen, r)
            blocks[name] = r.block(matrix, before[:, -1], tolerance, iterate.spent.get(r, 0.0))
        for name, curve in estimates.curves.items():
            if name not in self.amplitudes:
                self.amplitudes[name] = self._amplitude(name, estimates, blocks)
                self.covariances[name] = first_prior(curve, self.amplitudes[name])
            blocks[name] = prior(curve, estimates.places[name], count, self.amplitudes[name])
        for k, (context, done) in enumerate(zip(self.contexts, iterate.sweeps, strict=True)):
            exact = {
                term.name: iterate.predictions[k][term.name].reshape(-1, count + 1)
                for term in self._terms[k][len(context.observed) :]
            }
            if done.left:
                left = np.vstack(done.left)
                exact["left"] = np.column_stack([left[:, :-1] @ iterate.columns[k], left[:, -1]])
            for name, matrix in exact.items():
                size = 1.0 if name == "left" else _EXACT_REACH * np.abs(matrix[:, :-1].sum(1)).max()
                blocks[f"{k} {name}"] = ResidualBlock(matrix)
                self.covariances.setdefault(f"{k} {name}", Covariance(_EXACT * (size or 1.0)))
        if not blocks:  # Nothing decides the unknowns, and they stay as they are.
            blocks[""], self.covariances[""] = (
                ResidualBlock(np.zeros((1, count + 1))),
                Covariance(1.0),
            )
        return blocks

    def _amplitude(
        self, name: str, estimates: Estimates, blocks: dict[str, ResidualBlock]
    ) -> float:
        """Return the size to expect of a curve's weights: one, or what the misfit calls for."""
        start = estimates.curves[name].stated.start
        if start.bounded:
            return 1.0
        matrix = np.vstack([blocks[n].matrix / self.covariances[n].level for n in self.readings])
        effect = np.linalg.norm(np.abs(matrix[:, estimates.places[name]]).sum(1))
        needed = np.linalg.norm(matrix[:, -1]) / effect if effect else 0.0
        return float(max(needed, start.guess != 0)) or 1.0

    def posterior(self, iterate: Iterate, tolerance: float, settled: bool = True) -> Posterior:
        """Return the linearised fit. Until it has `settled`, all misfit counts as noise."""
        fit = Posterior(self.blocks(iterate, iterate, tolerance), self.covariances).with_levels(
            _LEVEL_ROUNDS, settled
        )
        self.covariances = dict(fit.covariances)
        return fit

    def noise(self) -> float:
        """Return the lowest noise of any readings, as a share of their values."""
        own = (pair for context in self.contexts for pair in self._own(context))
        return min((float(sigma.min()) / r.size for r, sigma in own), default=0.0)

    def predicted(self, iterate: Iterate, readings: Readings) -> np.ndarray:
        """Return the derivatives of some readings' predictions, and those, (N, columns + 1)."""
        own = iterate.predictions[self.contexts.index(readings.context)]
        return own[readings.term.name][readings.row, readings.present]

    def misfits(self, iterate: Iterate, readings: Readings) -> np.ndarray:
        """Return some readings' misfits: of the logarithms, if the noise is on those."""
        return readings.misfits(self.predicted(iterate, readings)[:, -1:])[:, 0]

    def patterns(self, iterate: Iterate, accuracy: float) -> list[Readings]:
        """Return the readings whose misfit is well above the fields' error, and is no noise."""
        blocks, found = self.blocks(iterate, iterate, 0.0), []
        for name, readings in self.readings.items():
            misfit, least = self.misfits(iterate, readings), readings.numerical_misfit(accuracy)
            white = blocks[name].whiten(self.covariances[name], blocks[name].matrix[:, -1:])[0]
            if np.mean((misfit / least) ** 2) > 1 and readings.has_pattern(white[:, 0]):
                found.append(readings)
        return found

    def doubtful(self, iterate: Iterate, accuracy: float, large: float) -> bool:
        """Return whether a misfit has a pattern, or is a `large` share of its readings' spread.

        One that lies within its stated noise is not large.
        """
        for readings in self.readings.values():
            misfits = self.misfits(iterate, readings)
            noise = np.mean(readings.units(readings.values) ** 2) ** 0.5
            is_expected = readings.known and not readings.log and np.std(misfits) < noise
            if np.std(misfits) > large * np.std(readings.compared) and not is_expected:
                return True
        return bool(self.patterns(iterate, accuracy))

    def effect(self, iterate: Iterate, step: np.ndarray) -> float:
        """Return a step's largest relative change to a prediction, or else to a constant."""
        if not self.readings:
            return float(np.abs(step[: len(iterate.estimates.weights)]).max(initial=0.0))
        effects = []
        for readings in self.readings.values():
            changes = readings.misfits(self.predicted(iterate, readings))[:, :-1] @ step
            effects.append(float(np.abs(changes).max()) / (1.0 if readings.log else readings.size))
        return max(effects)
