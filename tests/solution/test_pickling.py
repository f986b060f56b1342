"""Problems and solutions pass through `pickle`, and so through a pool of processes."""

import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
import torch

from kp_pinns import (
    Ball,
    Box,
    Condition,
    Continuous,
    Integral,
    Periodic,
    Piecewise,
    Problem,
    Solution,
    Table,
    Unknown,
    UnknownFunction,
    solve,
)

pytestmark = pytest.mark.filterwarnings("ignore::kp_pinns.SolutionWarning")

X = np.linspace(0, 1, 21)
TABLE = Table({"x": [0, 1], "f": [1, 2]})


def value(u):
    return u


def one(u):
    return u - 1


def fed(u, u_x, f):
    return u_x + u - f


def screened(u, u_xx, x):
    return u - u_xx - torch.sin(2 * torch.pi * x)


def conduction(u_xx, k):
    return k * u_xx


def value_and_flux(u, u_n, k):
    return u, k * u_n


def unit_mass(mass):
    return mass - 1


def poisson(u_xx, u_yy):
    return u_xx + u_yy + 4


def robin(u, u_n):
    return u + u_n


def above(y):
    return y > 0


def below(y):
    return y <= 0


def wavy(u, x):
    return torch.sin(u) * x


def with_table():
    return Problem({"x": (0, 1)}, fed, Condition(one, x=0), derived={"f": TABLE})


def periodic():
    return Problem({"x": (0, 1)}, screened, Periodic("x"))


def with_materials():
    core = Box(x=(0, 0.5))
    conditions = [Condition(value, x=0), Condition(one, x=1), Continuous(value_and_flux, core)]
    k = Piecewise({core: Unknown(2.0, lower=0)}, otherwise=1.0)
    readings = {"x": X, "u": np.interp(X, [0, 0.5, 1], [0, 0.25, 1])}
    return Problem({"x": (0, 1)}, conduction, conditions, {"k": k}, readings)


def with_integral():
    derived = {"mass": Integral(value, "x")}
    return Problem({"x": (0, 1)}, fed, Condition(unit_mass), {"f": 2}, derived=derived)


def with_function():
    readings = {"x": X, "u": 1 + X + np.random.default_rng(0).normal(0, 1e-3, len(X))}
    return Problem({"x": (0, 1)}, fed, Condition(one, x=0), {"f": UnknownFunction("x")}, readings)


def on_a_disc():
    disc = Ball(1, x=0, y=0)
    conditions = [Condition(robin, disc.where(above)), Condition(robin, disc.where(below))]
    return Problem(disc, poisson, conditions)


def copied(thing):
    return pickle.loads(pickle.dumps(thing))


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (with_table, "f"),
        (periodic, "u_x"),
        (with_materials, "k"),
        (with_integral, "mass"),
        (with_function, "f"),
        (on_a_disc, "u_x"),
    ],
)
def test_a_problem_and_its_solution_are_pickled_before_and_after_use(make, name):
    problem = copied(make())
    solution = solve(problem, tolerance=1e-4)
    fresh, where = copied(solution), dict.fromkeys(problem.domain, X / 2)
    expected = {each: solution.predict(each, **where) for each in ("u", name)}
    assert copied(problem).domain == problem.domain
    for copy in (fresh, copied(solution)):
        assert str(copy) == str(solution)
        for each, values in expected.items():
            assert copy.predict(each, **where) == pytest.approx(values, abs=1e-12)
        if problem.stated.observations:
            assert np.allclose(copy.band("u", **where), solution.band("u", **where))


def test_a_loaded_solution_is_pickled_with_its_derived_quantities():
    derived = {"f": TABLE, "wavy": wavy, "mass": Integral(wavy, "x")}
    solution = solve(Problem({"x": (0, 1)}, fed, Condition(one, x=0), derived=derived))
    copy = copied(Solution.from_arrays(solution.to_arrays()))
    assert copy.predict("wavy", x=X) == pytest.approx(solution.predict("wavy", x=X))
    assert copied(copy).predict("mass") == pytest.approx(solution.predict("mass"))
    with pytest.raises(ValueError, match="more than a file can hold"):
        copy.predict("f", x=X)


def test_a_solution_keeps_no_lambda_of_its_equation_or_its_conditions():
    disc = Ball(1, x=0, y=0)
    conditions = [
        Condition(lambda u: u, disc.where(lambda y: y > 0)),
        Condition(lambda u: u, disc.where(lambda y: y <= 0)),
    ]
    solution = solve(Problem(disc, lambda u_xx, u_yy: u_xx + u_yy + 4, conditions), tolerance=1e-4)
    assert copied(solution).predict("u", x=0, y=0) == pytest.approx(1, abs=1e-3)


def test_a_long_march_is_pickled():
    start = Condition(lambda u, u_t: (u - 1, u_t), t=0)
    solution = solve(Problem({"t": (0, 2000)}, lambda u, u_tt: u_tt + u, start))
    assert copied(solution).predict("u", t=1999) == solution.predict("u", t=1999)


def test_a_spawned_process_takes_a_problem_and_returns_its_solution():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        solution = pool.submit(solve, with_table()).result()
    assert solution.predict("u", x=X) == pytest.approx(X + np.exp(-X))
