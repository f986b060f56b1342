"""A model of ordinary equations, from which both `solve`'s problem and SciPy's are made."""

from __future__ import annotations

import inspect
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.integrate import LSODA, solve_ivp

from kp_pinns import Condition, Jump, Measurements, Problem, Unknown
from kp_pinns.problem.names import NamedFunction

Formula = Callable[..., Any]
Integrator = str | type
Misfits = Callable[[np.ndarray, Integrator, float], list[np.ndarray]]
"""From the constants, an integrator and its tolerance, to the misfits of each noise level."""

EXACT = 1e-12  # A tolerance at which the integrator's error is nothing beside any noise here.
EQUAL_DEVIANCE = 0.01  # So small a difference is that of a tenth of a standard error.
_ABSOLUTE_TOLERANCE = 1e-3  # Over the relative one, as in the defaults of `solve_ivp`.
_TINY = 1e-300  # Keeps a logarithm finite where an integrator's error takes a value below zero.
_MOST_EVALUATIONS = 200_000  # Of the rates. Near its true constants, no model needs a tenth of it.


class GuardedLSODA(LSODA):
    """LSODA, made to give up where a solution blows up. SciPy's own steps there for ever."""

    def step(self) -> str | None:
        if self.nfev > _MOST_EVALUATIONS or not np.isfinite(self.y).all():
            raise OverflowError("the solution blows up.")
        return super().step()


class Dose(NamedTuple):
    """A field rises by an amount at a time. Each of those is a number or a constant's name."""

    field: str
    amount: float | str
    time: float | str


@cache
def _arguments(formula: Formula) -> tuple[str, ...]:
    return tuple(inspect.signature(formula).parameters)


def _by_name(formula: Formula, values: Mapping[str, Any]) -> Any:
    return formula(*(values[name] for name in _arguments(formula)))


class _Differences(NamedFunction):
    """The residuals which say that some quantities equal what a formula returns."""

    def __init__(self, quantities: Sequence[str], formula: Formula) -> None:
        super().__init__([*quantities, *_arguments(formula)])
        self.quantities, self.formula = quantities, formula

    def __call__(self, **values: Any) -> tuple[Any, ...]:
        pairs = zip(self.quantities, _by_name(self.formula, values), strict=True)
        return tuple(values[name] - wanted for name, wanted in pairs)


def positive(**guesses: float) -> dict[str, Unknown]:
    """Return unknowns that may not be negative."""
    return {name: Unknown(guess, lower=0) for name, guess in guesses.items()}


def free(**guesses: float) -> dict[str, Unknown]:
    """Return unknowns with no bounds."""
    return {name: Unknown(guess) for name, guess in guesses.items()}


@dataclass(frozen=True, kw_only=True)
class Model:
    """An initial value problem from t = 0, with unknown constants and a way to simulate readings.

    Attributes:
        rates: Returns the fields' derivatives. It takes `t` if it needs it, then all the fields in
            their order, and then the constants that it needs, by name.
        start: Returns the fields' initial values, from the constants that it names.
        observed: The fields and `derived` quantities that are read. By default, all the fields.
        true: The constants behind the simulated readings, which have this `noise` at these `times`.
            By default they are the guesses.
        sigma: The noise that the fit is told of. If none, each quantity's level is estimated.
        log: Whether the noise is on the logarithm.
        stiff: Whether explicit integrators are of no use.
        on_bound: Whether a bound may hold the best fit, so that standard errors are no yardstick.
        spans_decades: Whether SciPy should move the logarithms of the unknowns.
    """

    fields: tuple[str, ...]
    rates: Formula
    start: Formula
    unknowns: Mapping[str, Unknown]
    times: np.ndarray
    noise: float
    true: Sequence[float] = ()
    observed: tuple[str, ...] = ()
    derived: Mapping[str, Formula] = field(default_factory=dict)
    doses: Sequence[Dose] = ()
    sigma: float | None = None
    log: bool = False
    stiff: bool = False
    on_bound: bool = False
    spans_decades: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "true", tuple(self.true or self.guesses))
        object.__setattr__(self, "observed", self.observed or self.fields)
        asked = tuple(name for name in _arguments(self.rates) if name not in self.unknowns)
        if asked not in (self.fields, ("t", *self.fields)):
            raise ValueError(f"rates must take the fields {self.fields} in order, not {asked}.")

    @property
    def guesses(self) -> np.ndarray:
        return np.array([unknown.guess for unknown in self.unknowns.values()])

    @property
    def bounds(self) -> np.ndarray:
        """The lower bounds and the upper, (2, unknowns)."""
        lower = [-np.inf if u.lower is None else u.lower for u in self.unknowns.values()]
        upper = [np.inf if u.upper is None else u.upper for u in self.unknowns.values()]
        return np.array([lower, upper])

    @property
    def noise_levels(self) -> int:
        """How many groups of readings are weighed apart."""
        return len(self.observed) if self.sigma is None else 1

    @property
    def exact_integrator(self) -> str:
        """The one of SciPy's that is quickest at a tight tolerance."""
        return "LSODA" if self.stiff else "DOP853"

    def problem(self, readings: pd.DataFrame) -> Problem:
        """Return the fit to some readings."""
        return self._problem(
            readings["t"].max(), self.unknowns, Measurements(readings, self.sigma, log=self.log)
        )

    def forward_problem(self) -> Problem:
        """Return the problem at the true constants, with nothing to fit."""
        return self._problem(self.times[-1], dict(zip(self.unknowns, self.true, strict=True)), ())

    def _problem(self, end: float, constants: Mapping[str, Any], observations: Any) -> Problem:
        equation = _Differences([f"{name}_t" for name in self.fields], self.rates)
        start = Condition(_Differences(self.fields, self.start), t=0)
        jumps = [Jump(dose.field, by=dose.amount, t=dose.time) for dose in self.doses]
        return Problem(
            {"t": (0, end)},
            equation,
            [start, *jumps],
            constants,
            observations,
            self.fields,
            derived=self.derived,
        )

    def _slopes(self, constants: Mapping[str, float]) -> Callable[[float, np.ndarray], Any]:
        """Return the rates as `solve_ivp` takes them, with no look-up by name left in a call."""
        rates, names = self.rates, _arguments(self.rates)
        values = [constants[name] for name in names if name in constants]
        if "t" in names:
            return lambda t, state: rates(t, *state.tolist(), *values)
        return lambda _, state: rates(*state.tolist(), *values)

    def _states(
        self, t: np.ndarray, constants: Mapping[str, float], method: Integrator, rtol: float
    ) -> np.ndarray:
        """Return the fields at rising times, (fields, times), integrated from dose to dose."""

        def number(given: float | str) -> float:
            return constants[given] if isinstance(given, str) else given

        slopes = self._slopes(constants)
        state = np.array(_by_name(self.start, constants), float)
        states = np.full((len(state), len(t)), np.nan)
        doses = [(number(dose.time), dose) for dose in self.doses]
        edges = sorted({0.0, t[-1], *(time for time, _ in doses if 0 < time < t[-1])})
        for first, last in itertools.pairwise(edges):
            for time, dose in doses:
                if time == first:
                    state[self.fields.index(dose.field)] += number(dose.amount)
            inside = (first <= t) & (t < last)
            stops, atol = np.append(t[inside], last), _ABSOLUTE_TOLERANCE * rtol
            run = solve_ivp(slopes, (first, last), state, method, stops, rtol=rtol, atol=atol)
            if not run.success:
                return states
            states[:, inside], state = run.y[:, :-1], run.y[:, -1]
        states[:, -1] = state
        return states

    def integrate(
        self, t: np.ndarray, constants: Iterable[float], method: Integrator, rtol: float
    ) -> np.ndarray:
        """Return SciPy's values of what is read, (times, quantities), or NaN where it fails."""
        values: dict[str, Any] = dict(zip(self.unknowns, map(float, constants), strict=True))
        try:
            values |= zip(self.fields, self._states(t, values, method, rtol), strict=True)
        except ArithmeticError:
            return np.full((len(t), len(self.observed)), np.nan)
        values |= {name: _by_name(formula, values) for name, formula in self.derived.items()}
        return np.column_stack([values[name] for name in self.observed])

    def simulated(self, seed: int | Sequence[int] = 0) -> pd.DataFrame:
        """Return seeded readings: the time, and then the observed quantities."""
        values = self.integrate(self.times, self.true, self.exact_integrator, EXACT)
        errors = np.random.default_rng(seed).normal(0, self.noise, values.shape)
        values = values * np.exp(errors) if self.log else values + errors
        return pd.DataFrame(np.column_stack([self.times, values]), columns=["t", *self.observed])

    def misfits(self, readings: pd.DataFrame) -> Misfits:
        """Return SciPy's misfits to some readings, on the noise's scale and over any sigma."""
        t, read = readings["t"].to_numpy(float), readings[list(self.observed)].to_numpy(float)

        def at(constants: np.ndarray, method: Integrator, rtol: float) -> list[np.ndarray]:
            values = self.integrate(t, constants, method, rtol)
            gaps = np.log(np.maximum(values, _TINY) / read) if self.log else values - read
            return list(gaps.T) if self.sigma is None else [gaps.ravel() / self.sigma]

        return at

    def deviance(self, readings: pd.DataFrame, constants: np.ndarray) -> float:
        """Return minus twice the log-likelihood at the likeliest noise, but for a constant."""
        groups = self.misfits(readings)(constants, GuardedLSODA, EXACT)
        if self.sigma is None:
            total = sum(len(group) * np.log(np.mean(group**2)) for group in groups)
        else:
            total = np.sum(groups[0] ** 2)
        return float(total) if np.isfinite(total) else np.inf
