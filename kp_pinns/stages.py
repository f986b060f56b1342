"""The seam between the two solvers: train a network, hand it to the spectral solver, assess it."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property, partial

import numpy as np

from kp_pinns.control import (
    ASSESSING_SECONDS,
    CALLED_OFF,
    INTERRUPTED,
    SOLVING_SECONDS,
    Controller,
    OutOfBudget,
    Stop,
    WorkMeter,
)
from kp_pinns.inverse import FitAnswer, FitSolver
from kp_pinns.pinn import Discretisation, Training, TrainingState, rms_residual, worst_residual
from kp_pinns.problem import Estimates, Structure, observed_terms
from kp_pinns.spectral import (
    Answer,
    Context,
    Features,
    ForwardSolver,
    Jets,
    Meshes,
    PiecewisePolynomial,
    Scanner,
    Slab,
    Solver,
    Unsolved,
    distance,
    find_features,
    meshing_for,
    passes,
    settings_for,
)

GOAL, BUDGETED_GOAL = 1e-9, 1e-13  # Of the estimated error: with no budget, and with one.
DOUBTFUL = 1e-3  # An estimated error above this is warned of.
_NEAR = 0.1  # A network with a lower relative residual is close enough for Newton to start from.
_NOISY = 10  # A misfit so many times a network's residual is the readings' noise.
_MOVED = 1e-2  # If a network has moved an unknown by this share, the user's guess is another start.
_OVERDETERMINED_SHARE = 0.2  # Of the usual work: conditions that clash would use it all in vain.
_MOST_UNAIDED = 3  # Coordinates. In more, a corrected network may get further than cells.
_EARLY = 0.8  # A run that ends before this share of its time has not used it all.
_HOPELESS = 30  # A first pass so many times worse than what is wanted will not get there.
# A network's error needs only its first digit. So the solve that assesses it starts at a share of
# its residual, and ends at a share of its error, or at rounding.
_ASSESS_FROM, _ASSESS_TO, _ASSESS_FLOOR = 0.1, 0.2, 1e-11
# A network is checked against a tolerance from this iteration on, at intervals that grow by this
# factor, and only once its residual is within so many times the tolerance.
_FIRST_CHECK, _CHECK_GROWTH, _WORTH_CHECKING = 16, 1.3, 100

AIM_REACHED = Stop("stalled", "The residual is as small as the tolerance seemed to ask.")
SHARE_USED = Stop("stalled", "The network has had its share of the time.")
_NO_PROGRESS = Stop("stalled", "The estimated error has stopped falling.")
_TOO_COSTLY = Stop("stalled", "More accuracy would take long. Give max_seconds to go on.")
_ONLY_NOISE = Stop("converged", "What is left is the scatter of the observations.")
_NOT_OPTIMAL = Stop("stalled", "The fit has not passed the test of optimality.")
_TOO_LARGE = Stop("stalled", "More accuracy would pass the limit on memory.")
_NOT_FINITE = Stop("stalled", "The network's residual is not finite, so it was not trained.")
_RAN_OUT = {
    "work": "the problem takes more work than the run had for it",
    "memory": "the problem takes more memory than the limit allows",
    "seconds": "the time ran out",
    "callback": "the callback stopped the run",
}


class Role(Enum):
    """What a network is to the spectral solver. It is fixed for a whole solve."""

    NONE = auto()
    GUESS = auto()  # Newton starts from it, and the answer is polynomials alone.
    BACKGROUND = auto()  # The polynomials are added to it.


@dataclass(frozen=True)
class Plan:
    """What a run aims for.

    Attributes:
        start: An earlier solution's polynomials, to go on from.
        resume: Whether those are of a run that was cut short, so that a march keeps its slabs.
        own_network: Whether the user gave a network, or a start or a checkpoint with one.
        guess: The user's guess of the fields.
        can_train: Whether the network's residual is finite at its first weights.
    """

    method: str
    tolerance: float | None
    has_budget: bool
    estimate: bool = True
    start: PiecewisePolynomial | None = None
    resume: bool = False
    own_network: bool = False
    guess: Jets | None = None
    can_train: bool = True

    @property
    def goal(self) -> float:
        return self.tolerance or (BUDGETED_GOAL if self.has_budget else GOAL)

    @property
    def acceptable(self) -> float:
        """The error below which no further stage is tried."""
        return max(DOUBTFUL, self.tolerance or 0)


@dataclass(frozen=True)
class Outcome:
    """How a run ended, with each problem's best state and its fields' estimated errors.

    `answer` is the spectral solver's, if those states have one. `obstacle` says why an estimate is
    NaN or a march is unfinished, and `remedy` what to do about it.
    """

    stop: Stop
    states: list[TrainingState]
    errors: list[np.ndarray]
    structures: list[Structure]
    answer: Answer | None = None
    obstacle: str = ""
    remedy: str = ""


def context_of(
    discretisation: Discretisation,
    structure: Structure,
    features: Features,
    background: Jets | None,
    meter: WorkMeter,
    goal: float,
) -> Context:
    """Return a problem as the spectral solver sees it."""
    model = discretisation.model
    # The network may have seen only a sample of the readings.
    terms = [term for term in discretisation.terms if term.target is None]
    terms += observed_terms(discretisation.prober.problem, gridded=False)
    return Context(
        stated=discretisation.stated,
        terms=terms,
        structure=structure,
        features=features,
        offsets=model.offsets,
        scales=model.scales,
        curves=model.curves,
        background=background,
        meter=meter,
        goal=goal,
    )


def _joined(states: Sequence[TrainingState]) -> Estimates:
    """Return the unknowns of all problems. One that several share has the first one's estimate."""
    each = [state.discretisation.model.estimates(state.weights) for state in states]
    weights = {n: w for e in each[::-1] for n, w in zip(e.unknowns, e.weights, strict=True)}
    unknowns = {name: unknown for e in each for name, unknown in e.unknowns.items()}
    curves = {name: curve for e in each for name, curve in e.curves.items()}
    return Estimates(unknowns, np.array([weights[n] for n in unknowns]), curves, each[0].scaled)


def _with_answer(
    state: TrainingState, estimates: Estimates, slabs: Sequence[Slab], role: Role
) -> TrainingState:
    """Return a network's state with the spectral solver's polynomials and unknowns in it."""
    model = state.discretisation.model
    model = replace(
        model,
        polynomials=PiecewisePolynomial(slabs, model.geometry, role is Role.BACKGROUND),
        curves={name: estimates.curves[name] for name in model.curves},
    )
    found = [estimates.weights[estimates.places[name]] for name in model.unknowns]
    weights = np.concatenate([state.weights[: model.network.count], *found])
    discretisation = replace(state.discretisation, model=model)
    return TrainingState(discretisation.loss(weights), weights, discretisation)


def _coefficients(answer: Answer) -> int:
    return sum(slab.size for slabs in answer.meshes for slab in slabs)


def _explain(failure: Unsolved | OutOfBudget | KeyboardInterrupt) -> str:
    if isinstance(failure, OutOfBudget):
        return _RAN_OUT[failure.args[0]]
    return str(failure) if isinstance(failure, Unsolved) else "the run was interrupted"


class Run:
    """One or more problems that share their unknowns, each with a network, and the best so far."""

    def __init__(self, trainings: Sequence[Training], plan: Plan, controller: Controller) -> None:
        self._trainings, self.plan, self.controller = trainings, plan, controller
        self._first = [training.best.discretisation for training in trainings]
        self._guesses = _joined([training.best for training in trainings])
        self.statements = [each.stated for each in self._first]
        self.structures = [each.structure for each in self._first]
        self.dimension = max(len(each.model.domain) for each in self._first)
        self.is_observed = any(stated.observations for stated in self.statements)
        self.lacks_conditions = any(structure.lacking for structure in self.structures)
        self._best: Outcome | None = None
        self._obstacle, self._remedy, self.is_hopeless = "", "", False
        self.last_role: Role | None = None
        self._ran_short = False
        self.solved_alone = False  # From the user's guesses, with no help from a network.

    @property
    def has_answer(self) -> bool:
        """Whether the spectral solver has given one."""
        return self._best is not None

    @property
    def error(self) -> float:
        """The estimated error of the best such answer."""
        return math.inf if self._best is None else float(np.concatenate(self._best.errors).max())

    @property
    def has_trained(self) -> bool:
        return any(record.stage == "network" for record in self.controller.stages)

    @property
    def can_step(self) -> bool:
        """Whether the method of lines takes every problem."""
        if not all(structure.time for structure in self.structures):
            return False
        every = zip(self._first, self.structures, self._features, strict=True)
        contexts = (context_of(*each, None, WorkMeter(), GOAL) for each in every)
        return all(meshing_for(context, self._guesses) for context in contexts)

    @property
    def _fitted(self) -> FitAnswer | None:
        """The best answer, if it is an accurate fit to readings."""
        answer = self._best.answer if self._best else None
        accurate = self.is_observed and self.error < self.plan.acceptable
        return answer if accurate and isinstance(answer, FitAnswer) else None

    @property
    def is_done(self) -> bool:
        """Whether no further stage is needed, or none could help."""
        if self._fitted and not self.has_trained:
            return not self._fitted.is_in_doubt
        return self.error < self.plan.acceptable or self.is_hopeless or self._ran_short

    def ending(self, stop: Stop) -> Stop | None:
        """Return what ends the whole run after a step that stopped so, if anything does."""
        return stop if stop.is_final else self.controller.over()

    def networks_are_near(self) -> bool:
        """Say whether every network meets its problem closely enough to start from."""
        states = (training.best for training in self._trainings)
        return all(
            worst_residual(s.discretisation, s.weights, unseen=False) < _NEAR for s in states
        )

    def readings_are_noisy(self) -> bool:
        """Say whether noisy readings stand in for the conditions of a partial equation."""
        for training, structure in zip(self._trainings, self.structures, strict=True):
            _, weights, own = training.best
            if structure.free and len(own.model.domain) > 1:
                observed = (term for term in own.terms if term.target is not None)
                misfit = min(rms_residual(own, term, weights) for term in observed)
                if misfit > _NOISY * worst_residual(own, weights, unseen=False):
                    return True
        return False

    def train(self, brief: bool, share: float, aim: float | None = None) -> Stop:
        """Train each network, within a `share` of the time that is left.

        A `brief` one stops as soon as it will do as a first guess. Any other stops at the
        tolerance, or at the residual that it is to `aim` for.
        """
        controller = self.controller
        if not self.plan.can_train:
            return _NOT_FINITE
        with controller.stage("network") as record:
            for number, training in enumerate(self._trainings):
                own = share * controller.seconds_left / (len(self._trainings) - number)
                until = controller.seconds + own if share < 1 else math.inf
                watched = (
                    self.plan.tolerance is not None and len(self._trainings) == 1 and not brief
                )
                if training.adaptation:
                    training.adaptation.brief = brief
                try:
                    stop = training.run(self._stopper(until, watched, aim))
                finally:
                    record.size += len(training.best.weights)
                if stop.is_final:
                    break
        return stop

    def _stopper(self, until: float, watched: bool, aim: float | None) -> Callable[[], Stop | None]:
        due = _FIRST_CHECK if watched else math.inf

        def enough() -> Stop | None:
            nonlocal due
            if self.controller.seconds > until:
                return SHARE_USED
            if self.controller.iteration() < due:
                return None
            due = int(_CHECK_GROWTH * self.controller.iteration()) + 1
            return self._network_meets_tolerance(aim)

        return enough

    def _network_meets_tolerance(self, aim: float | None) -> Stop | None:
        state, tolerance = self._trainings[0].best, self.plan.goal
        residual = worst_residual(state.discretisation, state.weights)
        if aim:
            return AIM_REACHED if residual <= aim else None
        if self.lacks_conditions or residual > _WORTH_CHECKING * tolerance:
            return None
        return self._converged if self._assess([state])[0].max() <= tolerance else None

    @property
    def _converged(self) -> Stop:
        return Stop("converged", f"The estimated error fell below {self.plan.goal:g}.")

    @cached_property
    def _features(self) -> list[Features]:
        return [
            find_features(Scanner(each.prober, self._guesses), each.terms, structure)
            for each, structure in zip(self._first, self.structures, strict=True)
        ]

    def _solver(self, states: Sequence[TrainingState], meter: WorkMeter, role: Role) -> Solver:
        """Hand the networks to the spectral solver, which knows them only as functions."""
        contexts, guesses = [], []
        for state, structure, features in zip(states, self.structures, self._features, strict=True):
            network = partial(state.discretisation.model.network_jets, state.weights)
            guesses.append(network if role is Role.GUESS else self.plan.guess)
            background = network if role is Role.BACKGROUND else None
            context = context_of(
                state.discretisation, structure, features, background, meter, self.plan.goal
            )
            contexts.append(replace(context, guess=self.plan.guess))
        estimates = _joined(states)
        if not estimates.size and not any(structure.free for structure in self.structures):
            return ForwardSolver(contexts, estimates, guesses)
        moved = np.abs(estimates.weights - self._guesses.weights).max(initial=0) > _MOVED
        starts = [estimates, self._guesses] if moved and not self.solved_alone else [estimates]
        return FitSolver(contexts, starts, guesses, self._fitted)

    def _assess(self, states: Sequence[TrainingState]) -> list[np.ndarray]:
        """Return the networks' own errors: their distances from a spectral solve."""
        errors = [np.full(len(state.discretisation.model.fields), np.nan) for state in states]

        def goal(_: Answer) -> float:
            return max(_ASSESS_TO * np.concatenate(errors).max(), _ASSESS_FLOOR)

        with self.controller.stage("estimate") as record, self.controller.polling():
            residual = max(worst_residual(s.discretisation, s.weights) for s in states)
            costly = settings_for(self.dimension).degrees is None
            meter = WorkMeter.worth(
                SOLVING_SECONDS if costly else ASSESSING_SECONDS, self.controller
            )
            near = Role.BACKGROUND if costly or self.readings_are_noisy() else Role.GUESS
            self.controller.pulse = lambda: None
            try:
                solver = self._solver(states, meter, near if residual < _NEAR else Role.NONE)
                for answer in passes(solver, goal, _ASSESS_FROM * residual):
                    if any(each.any() for each in answer.undetermined):
                        self._obstacle = "the problem does not determine its fields"
                        return [np.full_like(each, np.nan) for each in errors]
                    for k, context in enumerate(solver.contexts):
                        model, weights = states[k].discretisation.model, states[k].weights
                        gap = distance(
                            context,
                            partial(model.network_jets, weights),
                            answer.meshes[k],
                            answer.scales[k],
                        )
                        errors[k] = np.hypot(gap, answer.errors[k])
                    record.size = _coefficients(answer)
                    record.estimate = float(np.concatenate(errors).max())
            except (Unsolved, OutOfBudget) as failure:
                self._obstacle = _explain(failure)
        return errors

    def _goal(self, answer: Answer) -> float:
        return self.plan.tolerance or max(self.plan.goal, answer.enough)

    def _keep(self, states: Sequence[TrainingState], answer: Answer, role: Role) -> Outcome:
        """Count a pass as an iteration, and return the best outcome so far."""
        pairs = zip(states, answer.meshes, strict=True)
        with self.controller.polling(False):
            now = [_with_answer(state, answer.estimates, slabs, role) for state, slabs in pairs]
        fitted = self._fitted
        other_starts = fitted and isinstance(answer, FitAnswer) and answer.minima != fitted.minima
        if self._best is None or other_starts or not self.error <= answer.error:
            self._best = Outcome(_NO_PROGRESS, now, answer.errors, self.structures, answer)
        for training, state in zip(self._trainings, now, strict=True):
            training.record(state)
        return self._best

    def _after_pass(self, best: Outcome, answer: Answer) -> Stop | None:
        stop = None
        if answer.error <= self._goal(answer):
            stop = _ONLY_NOISE if answer.error > self.plan.goal else self._converged
            stop = _NOT_OPTIMAL if isinstance(answer, FitAnswer) and not answer.settled else stop
            self._best = best = replace(best, stop=stop)
        asked = self.controller.report(best.states[0], f"estimated error {self.error:.0e}")
        return asked or stop or self.controller.over()

    def _pulse(self, solver: Solver, states: Sequence[TrainingState], role: Role) -> Stop | None:
        """Within a long pass, keep a march's slabs in the checkpoint, and ask the callback."""
        training = self._trainings[0]
        if training.checkpoint_is_due and not self._best and (so_far := solver.unchecked()):
            self._save(so_far, role)
        return self.controller.report(self._best.states[0] if self._best else states[0], "solving")

    def _save(self, answer: Answer, role: Role) -> None:
        if self.structures[0].time and role is not Role.BACKGROUND:
            self._trainings[0].save(answer.meshes[0])

    def _cut_short(
        self,
        failure: Unsolved | OutOfBudget | KeyboardInterrupt,
        solver: Solver | None,
        states: Sequence[TrainingState],
        role: Role,
    ) -> Stop:
        """Keep what a pass had finished, unless there is better, and say why it ended."""
        self._obstacle, unsolved = _explain(failure), isinstance(failure, Unsolved)
        if isinstance(failure, Unsolved):
            # Other values of a fit's unknowns may get further.
            self._remedy = failure.remedy
            self.is_hopeless = failure.final and bool(failure.remedy or not self.is_observed)
        elif self.error < 1 and not self.is_observed and role is Role.NONE:
            # Only the budget was short. Another first guess would lead to the same cells.
            self._ran_short = self.dimension <= _MOST_UNAIDED
        # A looser pass may have stepped over the place where the solution ends.
        wanted = self.is_hopeless and self.error > DOUBTFUL if unsolved else not self._best
        if solver and wanted and (answer := solver.unchecked()):
            self._best = None
            best = self._keep(states, solver.checked(answer) if unsolved else answer, role)
            self._best = replace(best, obstacle=self._obstacle, remedy=self._remedy)
            self.controller.stages[-1].size = _coefficients(answer)
        if isinstance(failure, Unsolved):
            return (
                Stop("stalled", f"It stopped because {failure}.") if failure.final else _NO_PROGRESS
            )
        if isinstance(failure, KeyboardInterrupt):
            return INTERRUPTED
        stops = {"work": _TOO_COSTLY, "memory": _TOO_LARGE, "callback": CALLED_OFF}
        budget = self.controller.budget
        is_early = self._best and self.controller.seconds < _EARLY * budget.seconds
        return stops.get(failure.args[0], budget.too_short if is_early else budget.out_of_time)

    def solve_spectrally(
        self, role: Role, start: Meshes | None = None, hopeless_above: float = math.inf
    ) -> Stop:
        """Solve in passes, each of which counts as an iteration."""
        with self.controller.stage("spectral") as record, self.controller.polling():
            states = [training.kept() for training in self._trainings]
            # A tolerance or a start asks for more than the usual accuracy.
            usual = SOLVING_SECONDS * (2 if self.plan.tolerance or start else 1)
            if any(structure.overdetermined for structure in self.structures):
                usual *= _OVERDETERMINED_SHARE
            self.last_role, solver = role, None
            self.controller.pulse = lambda: self.controller.report(states[0], "setting up")
            try:
                solver = self._solver(states, self.controller.meter(usual), role)
                solver.resume = bool(start) and self.plan.resume
                solver.persists = bool(self.plan.tolerance or self.plan.has_budget)
                self.controller.pulse = partial(self._pulse, solver, states, role)
                for answer in passes(solver, self._goal, self.plan.goal, start):
                    record.size, record.estimate = _coefficients(answer), answer.error
                    if stop := self._after_pass(self._keep(states, answer, role), answer):
                        return stop
                    if answer.error > _HOPELESS * hopeless_above:
                        break
            except (Unsolved, OutOfBudget, KeyboardInterrupt) as failure:
                return self._cut_short(failure, solver, states, role)
        return _NO_PROGRESS

    def _settle_checkpoint(self, stop: Stop) -> None:
        """Keep the checkpoint of a run that can go on, and remove any other."""
        best = self._best
        unfinished = best and math.isnan(self.error) and best.structures[0].time
        if best and best.answer and unfinished and not self.is_hopeless:
            self._save(best.answer, self.last_role or Role.NONE)
        elif stop is not INTERRUPTED:
            self._trainings[0].remove_checkpoint()

    def outcome(self, stop: Stop) -> Outcome:
        """Return the spectral solver's best answer, or else the networks with their errors."""
        self._settle_checkpoint(stop)
        if self._best and self._best.stop is not _NO_PROGRESS and not stop.is_final:
            return self._best
        if self._best and (self.error < 1 or self._best.obstacle or not self.has_trained):
            return replace(self._best, stop=stop)
        states = [training.kept() for training in self._trainings]
        errors = [np.full(len(each.model.fields), np.nan) for each in self._first]

        def assess() -> None:
            self.controller.allow_overtime()
            errors[:] = self._assess(states)

        if self._best:
            self._obstacle = "two solves disagree, so the problem is too sensitive or too detailed"
        elif stop is INTERRUPTED:
            self._obstacle = "the run was interrupted"
        elif self.lacks_conditions:
            self._obstacle = "the conditions are too few"
        elif self.plan.estimate and not self._obstacle and self.controller.interruptible(assess):
            self._obstacle = "the run was interrupted"
        return Outcome(stop, states, errors, self.structures, None, self._obstacle, self._remedy)
