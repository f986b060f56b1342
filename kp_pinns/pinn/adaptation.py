"""Changing the loss while Gauss-Newton trains a network, and deciding when it has trained enough.

Every decision rests on residuals and on counts, never on a clock, so a seed decides the result.
Residuals here are relative, as in `Solution.residuals`.
"""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace

import numpy as np

from kp_pinns.control import TRAINING_SECONDS, Stop, WorkMeter
from kp_pinns.pinn.checks import NOT_MET, residual_table
from kp_pinns.pinn.discretisation import Discretisation, TrainingState
from kp_pinns.pinn.mlp import TanhNetwork
from kp_pinns.pinn.optimizers.gauss_newton import memory_needed
from kp_pinns.pinn.refinement import refined_terms

_REVIEW = 8  # iterations between reviews
_GOAL, _PATIENT_GOAL = 1e-9, 1e-12  # Of every residual. The second is for a run with a budget.
_BRIEF_SHARE = 0.2  # Of the work, for a network that is only a first guess.
_MOST_POINTS = 16_000  # Refinement stops here, or sooner if memory is short.
_WIDENING, _MOST_WEIGHTS = 1.3, 1600  # On each layer. A step costs the square of the weights.
# A network that a correction follows is handed over at this residual, or after this many iterations
# by its number of coordinates. One that is still lost at a third of them is handed over then.
_BRIEF_GOAL, _BRIEF_ITERATIONS, _LOST = 1e-6, {1: 40, 2: 96, 3: 120}, 0.1
_LOST_DIVISOR = 3
_FOUND = 1.0  # Below this residual a run is not lost, so the scales may follow its fields.
# Noisy observations lose weight until the equation's residual is this share of their misfit.
_HARD, _SOFTENING, _MOST_SOFTENINGS = 2e-3, 0.01, 3
_STILL = 0.03  # A misfit that moves by less than this share between reviews stands still.
_STILL_REVIEWS = 3  # A small misfit is seldom noise, and may stand still by chance for fewer.
# A settled misfit is noise if it exceeds the equation's residual over the first, and the second.
_RESIDUAL_OVER_NOISE, _LEAST_NOISE = 3, 1e-7
_SCATTER_FALL = 1.002  # A noisy fit has ended when one review lowers the loss by a smaller factor.
_SLOW_FALL, _SLOW_REVIEWS = 3.0, 3  # A loss that falls less in so many asks for a wider network.
# A run has stalled when its loss falls less in so many reviews. A budget of its own buys patience.
_STALL_FALL, _PATIENT_STALL_FALL, _STALL_REVIEWS = 1.5, 1.02, 6
_BYTES_PER_ENTRY = 16  # Of the Jacobian: a float64, and one in its working copy.

Change = tuple[Discretisation, np.ndarray]
"""A new loss, and the weights to go on from."""


@dataclass(frozen=True)
class AdaptationOptions:
    """What a run leaves to adaptation. A `has_budget` run has a budget of its own to use."""

    seed: int
    max_memory: float
    has_budget: bool
    widen: bool
    reweigh: bool


@dataclass
class _Memory:
    steps: int = 0
    softenings: int = 0
    misfit: float = 0.0  # of the observations, at the last review
    still: int = 0  # reviews in a row at which it has hardly moved
    losses: list[float] = field(default_factory=list)  # at each review since the loss changed


class Adaptation:
    """Reviews a run every few iterations. While `brief`, a correction is to follow."""

    def __init__(self, options: AdaptationOptions) -> None:
        self._options, self._memory, self.brief = options, _Memory(), False
        self._meter = WorkMeter.worth(TRAINING_SECONDS)

    def review(self, now: TrainingState, stop: Stop | None) -> tuple[Change | None, Stop | None]:
        """Judge the run after an iteration, at whose end the optimiser said `stop`."""
        memory, sizes = self._memory, (now.discretisation.size(), len(now.weights))
        memory.steps += 1
        self._meter.count(max(sizes) * min(sizes) ** 2)
        if memory.steps % _REVIEW and not stop:
            return None, None
        memory.losses.append(now.loss)
        change, stop = self._judge(now.discretisation, now.weights, stop)
        if change is not None:
            memory.losses.clear()
        return change, stop

    def _handed_over(self, discretisation: Discretisation, stated: float) -> bool:
        memory, most = self._memory, _BRIEF_ITERATIONS[len(discretisation.model.domain)]
        lost = stated > _LOST and memory.steps >= most / _LOST_DIVISOR
        costly = self._meter.spent > _BRIEF_SHARE * self._meter.limit
        return stated <= _BRIEF_GOAL or memory.steps >= most or costly or lost

    def _judge(
        self, discretisation: Discretisation, weights: np.ndarray, stop: Stop | None
    ) -> tuple[Change | None, Stop | None]:
        options, memory = self._options, self._memory
        table = residual_table(discretisation, weights)
        stated = float(np.nanmax([table[s.name] for s in discretisation.terms if s.target is None]))
        misfit = max(
            [table[s.name][0] for s in discretisation.terms if s.target is not None], default=0.0
        )
        memory.still = memory.still + 1 if abs(misfit - memory.misfit) < _STILL * misfit else 0
        settled = bool(stop) or memory.still >= (
            1 if misfit > NOT_MET or memory.softenings else _STILL_REVIEWS
        )
        noisy = settled and misfit > max(table["equation"][0] / _RESIDUAL_OVER_NOISE, _LEAST_NOISE)
        memory.misfit = misfit

        goal = _PATIENT_GOAL if options.has_budget else _GOAL
        if max(stated, misfit) <= goal:
            return None, Stop("converged", f"Every relative residual fell below {goal:g}.")
        if self.brief and self._handed_over(discretisation, stated):
            return None, Stop("stalled", "The network was trained only as a start.")
        if not options.has_budget and self._meter.spent > self._meter.limit:
            return None, Stop("stalled", "Progress has become slow. Give max_seconds to go on.")
        # Not while the run may be lost: the scales would follow it there.
        if stated < _FOUND and (rescaled := discretisation.following_fields(weights)):
            return rescaled, None
        hard = stated <= _HARD * misfit
        if not hard and (finer := self._refined(discretisation, weights)):
            return (finer, weights), None
        if noisy and not hard and options.reweigh and memory.softenings < _MOST_SOFTENINGS:
            memory.softenings, memory.misfit = memory.softenings + 1, 0.0
            observed = [term.name for term in discretisation.terms if term.target is not None]
            softer = discretisation.weights | {
                name: _SOFTENING * discretisation.weights[name] for name in observed
            }
            return (replace(discretisation, weights=softer), weights), None
        if noisy and stated < NOT_MET and (stop or self._fell_less_than(_SCATTER_FALL, reviews=1)):
            return None, Stop("converged", "What is left is the scatter of the observations.")
        slow = (
            not hard
            and not self.brief
            and (stop or self._fell_less_than(_SLOW_FALL, reviews=_SLOW_REVIEWS))
        )
        if slow and (wider := self._wider(discretisation, weights)):
            return wider, None
        if self._fell_less_than(
            _PATIENT_STALL_FALL if options.has_budget else _STALL_FALL, reviews=_STALL_REVIEWS
        ):
            return None, Stop("stalled", "The loss has stopped falling.")
        return None, stop

    def _fell_less_than(self, factor: float, reviews: int) -> bool:
        losses = self._memory.losses
        return len(losses) > reviews and losses[-1 - reviews] < factor * losses[-1]

    def _refined(
        self, discretisation: Discretisation, weights: np.ndarray
    ) -> Discretisation | None:
        rows_per_point = discretisation.size() / len(discretisation.terms[0].points)
        spare = self._options.max_memory - memory_needed(len(weights), len(weights))
        most = min(_MOST_POINTS, int(spare / (_BYTES_PER_ENTRY * len(weights) * rows_per_point)))
        terms = refined_terms(discretisation, weights, most)
        return None if terms is None else replace(discretisation, terms=terms)

    def _wider(self, discretisation: Discretisation, weights: np.ndarray) -> Change | None:
        """Widen every layer, if that is allowed, with weights for the same function."""
        old = discretisation.model.network
        if not self._options.widen or not isinstance(old, TanhNetwork):
            return None
        inputs, *hidden, outputs = old.sizes
        new = TanhNetwork((inputs, *(math.ceil(_WIDENING * n) for n in hidden), outputs))
        needed = memory_needed(discretisation.size(), new.count)
        if new.count > _MOST_WEIGHTS or needed > self._options.max_memory:
            return None
        random = np.random.default_rng([self._options.seed, new.count])
        wider = np.concatenate([new.embed(old, weights, random), weights[old.count :]])
        return replace(discretisation, model=replace(discretisation.model, network=new)), wider

    def state(self, discretisation: Discretisation) -> dict[str, np.ndarray]:
        """Return what `restore` needs: the counts, and all that may have been changed."""
        model = discretisation.model
        facts = {
            "memory": asdict(self._memory) | {"work": self._meter.spent},
            "weights": discretisation.weights,
            "sizes": model.network.sizes if isinstance(model.network, TanhNetwork) else None,
            "axes": [[axis.tolist() for axis in term.axes or []] for term in discretisation.terms],
        }
        return {
            "facts": np.array(json.dumps(facts)),
            "scaling": np.array([model.offsets, model.scales]),
        }

    def restore(
        self, discretisation: Discretisation, state: Mapping[str, np.ndarray]
    ) -> Discretisation:
        """Return to a `state`, from the discretisation that the run began with."""
        facts = json.loads(state["facts"].item())
        self._memory = _Memory(
            **{each.name: facts["memory"][each.name] for each in fields(_Memory)}
        )
        self._meter.spent = facts["memory"]["work"]
        if facts["sizes"]:
            discretisation = replace(
                discretisation,
                model=replace(discretisation.model, network=TanhNetwork(facts["sizes"])),
            )
        terms = [
            term.on([np.array(axis) for axis in axes]) if axes else term
            for term, axes in zip(discretisation.terms, facts["axes"], strict=True)
        ]
        discretisation = replace(discretisation, terms=terms, weights=facts["weights"])
        same = np.array_equal(
            state["scaling"], [discretisation.model.offsets, discretisation.model.scales]
        )
        return discretisation if same else discretisation.rescaled(*state["scaling"])
