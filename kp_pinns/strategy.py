"""From a kind of problem to the stages that solve it. This is the only place that chooses.

`STRATEGY` is the table. A run takes its stages in order, and ends with the first that leaves an
accurate answer. `stages.py` has the steps of which they are made.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kp_pinns.control import ASSESSING_SECONDS, Stop
from kp_pinns.stages import AIM_REACHED, SHARE_USED, Outcome, Role, Run

# A network that the spectral solver follows has only a share of the user's time.
_BRIEF_SHARE, _FULL_SHARE, _LEADING_SHARE = 0.25, 0.6, 0.75
_ASSESSED_SHARE = 0.85  # One that is the answer leaves some, for the estimate of its error.
_MOST_SPECTRAL_COORDINATES = 3  # In more, polynomials have too few degrees to do without a network.
_FIRST_AIM = 10  # A network's first residual, over the tolerance: a correction gains about a digit.
# A network whose correction missed the goal aims for this share of it, within this range of
# factors on its residual.
_AIM, _AIM_FACTORS = 0.5, (0.1, 0.5)

Stage = Callable[[Run], Stop | None]
"""Works on a run, and says why it ended. None means that it had nothing to do."""


def network_alone(run: Run) -> Stop:
    """Train until the budget, the tolerance or the optimiser says stop."""
    if not run.plan.estimate or run.lacks_conditions:
        return run.train(brief=False, share=1.0)
    budget = run.controller.budget
    share = max(_ASSESSED_SHARE, 1 - ASSESSING_SECONDS / budget.seconds)
    stop = run.train(brief=False, share=share)
    return budget.out_of_time if stop is SHARE_USED else stop


def spectral_from_start(run: Run) -> Stop:
    """Go on from the cells of an earlier solution."""
    assert run.plan.start is not None
    is_ordinary_march = any(s.square and s.time for s in run.structures)
    role = Role.BACKGROUND if run.plan.start.added.all() else Role.NONE
    if is_ordinary_march and role is Role.BACKGROUND:  # It is quickly solved without the network.
        return run.solve_spectrally(Role.NONE)
    return run.solve_spectrally(role, [run.plan.start.slabs])


def spectral_alone(run: Run) -> Stop | None:
    """Solve from the user's guess, or else from fields that are constant."""
    if run.solved_alone:
        return None
    stop = run.solve_spectrally(Role.NONE)
    run.solved_alone = True
    return stop


def spectral_alone_if_misled(run: Run) -> Stop | None:
    """The same, but only if a network was the start of a solve that failed."""
    return None if run.has_answer or run.last_role is Role.NONE else spectral_alone(run)


def spectral_near_guess(run: Run) -> Stop:
    """Find the eigenvalue near the user's guess, and give up early if there is none."""
    return run.solve_spectrally(Role.NONE, hopeless_above=run.plan.acceptable)


def _network_then_spectral(run: Run, brief: bool, share: float) -> Stop:
    trained = run.train(brief, share)
    if final := run.ending(trained):
        return final
    role = Role.NONE
    if run.networks_are_near():
        role = Role.BACKGROUND if run.readings_are_noisy() else Role.GUESS
    solved = run.solve_spectrally(role)
    return solved if run.has_answer or solved.is_final else trained


def brief_network_then_spectral(run: Run) -> Stop:
    """Train briefly, for a first guess."""
    return _network_then_spectral(run, brief=True, share=_BRIEF_SHARE)


def full_network_then_spectral(run: Run) -> Stop:
    """Train as long as it helps, for a better one."""
    return _network_then_spectral(run, brief=False, share=_FULL_SHARE)


def full_network_if_unsolved(run: Run) -> Stop | None:
    """The same, but only if there is no answer at all."""
    return None if run.has_answer else full_network_then_spectral(run)


def corrected_network(run: Run) -> Stop:
    """Train and correct in turn: in many coordinates, polynomials mend only a smooth error."""
    aim = _FIRST_AIM * (run.plan.tolerance or 0)
    while True:
        trained = run.train(brief=False, share=_LEADING_SHARE, aim=aim)
        if final := run.ending(trained):
            return final
        solved = run.solve_spectrally(Role.BACKGROUND)
        if solved.is_final or solved.status == "converged":
            return solved
        if trained is not AIM_REACHED:
            return trained
        aim *= np.clip(_AIM * run.plan.goal / run.error, *_AIM_FACTORS)


def corrected_network_if_unsolved(run: Run) -> Stop | None:
    """The same, but only if there is no answer at all."""
    return None if run.has_answer else corrected_network(run)


def spectral_or_corrected_network(run: Run) -> Stop:
    """Try polynomials alone, which take a second, and train only if they miss the goal."""
    solved = run.solve_spectrally(Role.NONE, hopeless_above=run.plan.goal)
    return solved if solved.is_final or solved.status == "converged" else corrected_network(run)


class Rule(NamedTuple):
    """A kind of problem, and its stages. If it `goes_on`, the later rules are looked at too."""

    kind: str
    applies: Callable[[Run], object]
    stages: tuple[Stage, ...]
    goes_on: bool = False


STRATEGY = (
    Rule("a network was asked for", lambda run: run.plan.method == "network", (network_alone,)),
    Rule(
        "conditions are lacking, so no error can be estimated",
        lambda run: run.lacks_conditions and run.plan.method != "spectral",
        (network_alone,),
    ),
    Rule(
        "an earlier solution",
        lambda run: run.plan.start and len(set(run.plan.start.added)) == 1,
        (spectral_from_start,),
        goes_on=True,
    ),
    Rule(
        "the spectral solver was asked for, or a guess has picked its branch",
        lambda run: run.plan.method == "spectral" or run.plan.guess,
        (spectral_alone,),
    ),
    Rule(
        "a network that is not finite where it starts",
        lambda run: not run.plan.can_train,
        (spectral_alone,),
    ),
    Rule(
        "bounds on a field, of which a network knows nothing",
        lambda run: any(stated.names.bounds for stated in run.statements),
        (spectral_alone,),
        goes_on=True,
    ),
    Rule(
        "materials and jumps, which no network can follow, or unknown functions",
        lambda run: any(stated.needs_cells for stated in run.statements),
        (spectral_alone,),
    ),
    Rule(
        "an eigenvalue, from which a network would drift to the lowest",
        lambda run: any(s.surplus for s in run.structures) and not run.is_observed,
        (spectral_near_guess,),
        goes_on=True,
    ),
    Rule(
        "conditions to spare, which no network could meet if they clash",
        lambda run: (
            run.dimension <= _MOST_SPECTRAL_COORDINATES
            and any(s.overdetermined for s in run.structures)
            and not run.plan.own_network
        ),
        (spectral_alone, full_network_if_unsolved),
    ),
    Rule(
        "an initial-value problem in three axes of space that can be stepped along lines",
        lambda run: (
            run.dimension > _MOST_SPECTRAL_COORDINATES and not run.plan.own_network and run.can_step
        ),
        (spectral_alone, corrected_network_if_unsolved),
    ),
    Rule(
        "a linear problem in five coordinates or more, with nothing to fit",
        lambda run: (
            run.dimension > _MOST_SPECTRAL_COORDINATES + 1
            and all(s.linear for s in run.structures)
            and not (run.is_observed or run.plan.own_network)
        ),
        (spectral_or_corrected_network,),
    ),
    Rule(
        "five coordinates or more",
        lambda run: run.dimension > _MOST_SPECTRAL_COORDINATES + 1,
        (corrected_network,),
    ),
    Rule(
        "four coordinates",
        lambda run: run.dimension > _MOST_SPECTRAL_COORDINATES,
        (corrected_network, spectral_alone),
    ),
    Rule(
        "readings in place of a partial equation's conditions, whose gaps the network fills",
        lambda run: run.dimension > 1 and any(s.free for s in run.structures),
        (full_network_then_spectral, spectral_alone_if_misled),
    ),
    Rule(
        "a linear or an initial-value problem with nothing to fit, which needs no first guess",
        lambda run: (
            all(s.linear or s.time for s in run.structures)
            and not (run.plan.own_network or any(stated.unknowns for stated in run.statements))
        ),
        (spectral_alone, full_network_if_unsolved),
    ),
    Rule(
        "a fit, which goes on to a network's start only if that from the guesses is in doubt",
        lambda run: run.is_observed and not run.plan.own_network,
        (spectral_alone,),
        goes_on=True,
    ),
    Rule(
        "a steady partial equation, for which a network takes longer than Newton's whole solve",
        lambda run: (
            run.dimension > 1
            and not any(s.time or s.surplus for s in run.structures)
            and not (run.is_observed or run.plan.own_network)
        ),
        (spectral_alone,),
        goes_on=True,
    ),
    Rule(
        "any other initial-value problem",
        lambda run: all(s.time for s in run.structures),
        (brief_network_then_spectral, spectral_alone_if_misled, full_network_if_unsolved),
    ),
    Rule(
        "any other problem",
        lambda run: True,
        (brief_network_then_spectral, spectral_alone_if_misled, full_network_then_spectral),
    ),
)


def stages_for(run: Run) -> list[Stage]:
    """Return the stages that `STRATEGY` gives a run."""
    stages: list[Stage] = []
    for rule in STRATEGY:
        if rule.applies(run):
            stages += rule.stages
            if not rule.goes_on:
                break
    return stages


def _take_stages(run: Run) -> Stop | None:
    stop = None
    for stage in stages_for(run):
        stop = run.controller.over() or stage(run) or stop
        if stop and (stop.is_final or stop.status == "diverged"):
            break
        if run.is_done:
            break
    return stop


def carry_out(run: Run) -> Outcome:
    """Take a run through its stages, and return the best that it passed through."""
    stop = run.controller.interruptible(lambda: _take_stages(run))
    assert stop is not None  # The first stage of every rule has something to do.
    return run.outcome(stop)
