"""That both sides of the benchmarks of fits solve one problem, and are judged as stated."""

import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import fits, minima
from benchmarks.answer_report import answer_rows
from benchmarks.problems.laboratory import MODELS, roughly_guessed
from benchmarks.problems.model import EXACT
from benchmarks.problems.regressions import REGRESSIONS, simulated
from benchmarks.running import quietly

EVERY_MODEL = MODELS | REGRESSIONS


@pytest.mark.parametrize("name", EVERY_MODEL)
def test_both_sides_integrate_the_same_model(name):
    model = EVERY_MODEL[name]
    solution = quietly(model.forward_problem())
    theirs = model.integrate(model.times, model.true, model.exact_integrator, EXACT)
    for quantity, values in zip(model.observed, theirs.T, strict=True):
        ours = solution.predict(quantity, t=model.times)
        assert ours == pytest.approx(values, abs=1e-6 * np.abs(values).max())


def test_rates_must_take_the_fields_in_order():
    with pytest.raises(ValueError, match="in order"):
        replace(MODELS["damped spring"], fields=("v", "x"))


@pytest.mark.parametrize("name", MODELS)
def test_rough_guesses_are_seeded_and_keep_their_bounds(name):
    (model, readings), (again, same), (other, _) = (roughly_guessed(name, s) for s in (0, 0, 1))
    assert readings.equals(same) and np.array_equal(model.guesses, again.guesses)
    assert not np.array_equal(model.guesses, other.guesses)
    assert model.true == MODELS[name].true
    assert np.all(np.abs(np.log(model.guesses / model.true)) <= np.log(5))
    assert np.all((model.bounds[0] < model.guesses) & (model.guesses < model.bounds[1]))


@pytest.mark.parametrize(
    ("ours", "warned", "verdict"),
    [
        (9.9, True, "below"),
        (9.995, False, "equal"),
        (10.005, False, "equal"),
        (10.1, True, "above, with a warning"),
        (10.1, False, "above, silently"),
        (math.inf, False, "above, silently"),
    ],
)
def test_an_end_is_judged_by_its_deviance_and_its_warning(ours, warned, verdict):
    assert minima.verdict(ours, 10.0, warned) == verdict


def test_minima_are_counted_and_not_fitted_twice(tmp_path, monkeypatch):
    monkeypatch.setenv("KP_PINNS_CACHE", str(tmp_path))
    monkeypatch.setattr(minima, "MODELS", ["logistic growth"])
    found = minima.against_scipy(seeds=2)
    assert found["counts"]["equal"] == 2
    assert not any(fit["astray"] for fit in found["fits"]["logistic growth"])
    assert [row.met for row in answer_rows({"minima": found})] == [True, None, None, None]
    monkeypatch.setattr(minima, "one_fit", lambda *_: pytest.fail("It was fitted again."))
    assert minima.against_scipy(seeds=2) == found


def test_the_rival_is_as_accurate_as_it_is_said_to_be():
    race = fits.race(*simulated("boxbod"), rounds=1)
    assert race["same"]["miss"] <= race["miss"] <= 1 and race["loose"]["miss"] <= 1
    assert race["same"]["reached"] and race["loose"]["reached"]


@pytest.mark.parametrize(
    ("times", "met"),
    [((1, 1.5, 5), [True, True]), ((1, 2, 3), [False, True]), ((1, 1, 6), [True, False])],
)
def test_the_median_time_and_the_worst_have_their_targets(times, met):
    rival = {"seconds": 1.0}
    races = {k: {"miss": 0, "ours": t, "loose": rival, "same": rival} for k, t in enumerate(times)}
    rows = answer_rows({"fits": {"simulated": races}})
    assert [row.met for row in rows if "at our accuracy" in row.measure] == met
