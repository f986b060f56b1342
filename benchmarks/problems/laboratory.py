"""Twenty models of kinds that laboratories fit, each with seeded readings and rough guesses.

They were fixed before any was fitted. None may be dropped or changed because of its result. The
guesses written here are the true constants, which `roughly_guessed` then moves.
"""

from __future__ import annotations

import zlib
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.problems.model import Dose, Model, free, positive
from kp_pinns import Unknown

_ROUGHNESS = 5.0  # A guess is off by at most this factor, evenly on the logarithmic scale.
_BELOW_UPPER = 0.95  # A guess that would pass an upper bound is put at this share of it.


def _monod(cells: Any, food: Any, mu: Any, half: Any, gain: Any) -> tuple[Any, ...]:
    growth = mu * cells * food / (half + abs(food))
    return growth, -growth / gain


def _enzyme(substrate: Any, bound: Any, on: Any, off: Any, cat: Any) -> tuple[Any, ...]:
    binding = on * (1 - bound) * substrate - off * bound
    return -binding, binding - cat * bound


def _robertson(a: Any, b: Any, c: Any, k1: Any, k2: Any, k3: Any) -> tuple[Any, ...]:
    net, pairing = k1 * a - k3 * b * c, k2 * b**2
    return -net, net - pairing, pairing


_GROWTH = {
    "logistic growth": Model(
        fields=("n",),
        rates=lambda n, rate, ceiling: (rate * n * (1 - n / ceiling),),
        start=lambda n0: (n0,),
        unknowns=positive(rate=0.6, ceiling=1.4, n0=0.03),
        times=np.linspace(1, 16, 16),
        noise=0.03,
    ),
    "Gompertz tumour": Model(
        fields=("volume", "rate"),
        rates=lambda volume, rate, slowing: (rate * volume, -slowing * rate),
        start=lambda volume0, rate0: (volume0, rate0),
        unknowns=positive(slowing=0.08, volume0=20, rate0=0.4),
        observed=("volume",),
        times=np.linspace(2, 40, 14),
        noise=0.1,
        log=True,
    ),
    "Monod batch": Model(
        fields=("cells", "food"),
        rates=_monod,
        start=lambda: (0.1, 10),
        unknowns=positive(mu=0.5, half=2) | {"gain": Unknown(0.45, lower=0, upper=1)},
        times=np.linspace(1, 14, 14),
        noise=0.15,
        sigma=0.15,
    ),
}

_REACTIONS = {
    "Michaelis and Menten": Model(
        fields=("s",),
        rates=lambda s, vmax, km: (-vmax * s / (km + abs(s)),),
        start=lambda s0: (s0,),
        unknowns=positive(vmax=1.2, km=3, s0=10),
        times=np.linspace(0.5, 18, 20),
        noise=0.12,
    ),
    "enzyme complex": Model(
        fields=("substrate", "bound"),
        rates=_enzyme,
        start=lambda: (5, 0),
        unknowns=positive(on=8, off=4, cat=0.7),
        times=np.geomspace(0.01, 15, 18),
        noise=0.03,
        sigma=0.03,
        stiff=True,
    ),
    "reversible binding": Model(
        fields=("pair",),
        rates=lambda pair, on, off: (on * (1 - pair) * (1.5 - pair) - off * pair,),
        start=lambda: (0,),
        unknowns=free(on=0.9, off=0.25),
        times=np.linspace(0.2, 6, 15),
        noise=0.015,
    ),
    "consecutive reactions": Model(
        fields=("a", "b"),
        rates=lambda a, b, k1, k2: (-k1 * a, k1 * a - k2 * b),
        start=lambda a0: (a0, 0),
        unknowns=free(k1=0.8, k2=0.25, a0=2),
        observed=("b",),
        times=np.linspace(0.4, 14, 18),
        noise=0.03,
    ),
    "Robertson": Model(
        fields=("a", "b", "c"),
        rates=_robertson,
        start=lambda: (1, 0, 0),
        unknowns=positive(k1=0.04, k2=3e7, k3=1e4),
        derived={"trace": lambda b: 1e4 * b},
        observed=("a", "trace"),
        times=np.geomspace(1e-3, 1e3, 16),
        noise=0.01,
        sigma=0.01,
        stiff=True,
    ),
}

_COMPARTMENTS = {
    "two compartments": Model(
        fields=("blood", "tissue"),
        rates=lambda blood, tissue, k10, k12, k21: (
            k21 * tissue - (k10 + k12) * blood,
            k12 * blood - k21 * tissue,
        ),
        start=lambda: (100, 0),
        unknowns=positive(k10=0.3, k12=0.9, k21=0.4, volume=12),
        derived={"c": lambda blood, volume: blood / volume},
        observed=("c",),
        times=np.geomspace(0.1, 24, 14),
        noise=0.08,
        log=True,
    ),
    "three tablets": Model(
        fields=("gut", "c"),
        rates=lambda gut, c, ka, ke, volume: (-ka * gut, ka * gut / volume - ke * c),
        start=lambda: (200, 0),
        doses=[Dose("gut", 200, 8), Dose("gut", 100, 16)],
        unknowns=positive(ka=0.9, ke=0.15, volume=30),
        observed=("c",),
        times=np.linspace(0.5, 30, 20),
        noise=0.3,
    ),
    "spill at an unknown time": Model(
        fields=("pond", "lake"),
        rates=lambda pond, lake, flow, loss: (-flow * pond, flow * pond - loss * lake),
        start=lambda: (0, 4),
        doses=[Dose("pond", "spilt", "when")],
        unknowns=positive(flow=0.7, loss=0.2, spilt=8) | {"when": Unknown(3.3, lower=0, upper=20)},
        observed=("lake",),
        times=np.linspace(0.5, 20, 30),
        noise=0.15,
    ),
}

_POPULATIONS = {
    "SIR with an unknown start": Model(
        fields=("well", "ill"),
        rates=lambda well, ill, beta, gamma: (-beta * well * ill, (beta * well - gamma) * ill),
        start=lambda ill0: (1 - ill0, ill0),
        unknowns=positive(beta=0.5, gamma=0.18) | {"ill0": Unknown(0.004, lower=0, upper=1)},
        observed=("ill",),
        times=np.linspace(2, 60, 24),
        noise=0.01,
    ),
    "waning immunity": Model(
        fields=("well", "ill"),
        rates=lambda well, ill, beta, gamma, waning: (
            waning * (1 - well - ill) - beta * well * ill,
            (beta * well - gamma) * ill,
        ),
        start=lambda: (0.99, 0.01),
        unknowns=positive(beta=0.8, gamma=0.25, waning=0.03),
        observed=("ill",),
        times=np.linspace(2, 90, 25),
        noise=0.12,
        log=True,
    ),
    "predator and prey": Model(
        fields=("prey", "predator"),
        rates=lambda prey, predator, birth, loss, gain, death: (
            (birth - loss * predator) * prey,
            (gain * prey - death) * predator,
        ),
        start=lambda: (3, 1),
        unknowns=positive(birth=0.9, loss=0.5, gain=0.3, death=0.7),
        times=np.linspace(0.5, 15, 20),
        noise=0.2,
        sigma=0.2,
    ),
    "gene and protein": Model(
        fields=("message", "protein"),
        rates=lambda message, protein, burst, half, decay: (
            burst / (1 + (protein / half) ** 2) - message,
            message - decay * protein,
        ),
        start=lambda: (0, 0),
        unknowns=positive(burst=6, half=1.5, decay=0.3),
        observed=("protein",),
        times=np.linspace(0.4, 12, 20),
        noise=0.08,
    ),
}

_PHYSICS = {
    "damped spring": Model(
        fields=("x", "v"),
        rates=lambda x, v, stiffness, damping: (v, -stiffness * x - damping * v),
        start=lambda x0: (x0, 0),
        unknowns=free(stiffness=4, damping=0.4, x0=1.5),
        observed=("x",),
        times=np.linspace(0.2, 10, 35),
        noise=0.06,
    ),
    "Duffing spring": Model(
        fields=("x", "v"),
        rates=lambda x, v, linear, cubic, damping: (v, -linear * x - cubic * x**3 - damping * v),
        start=lambda: (2, 0),
        unknowns=positive(linear=1, cubic=0.6, damping=0.3),
        observed=("x",),
        times=np.linspace(0.3, 12, 30),
        noise=0.06,
    ),
    "Van der Pol": Model(
        fields=("x", "v"),
        rates=lambda x, v, mu, stiffness: (v, mu * (1 - x**2) * v - stiffness * x),
        start=lambda: (0.5, 0),
        unknowns=positive(mu=1.2, stiffness=1),
        observed=("x",),
        times=np.linspace(0.3, 12, 30),
        noise=0.1,
    ),
    "cooling in a freezer": Model(
        fields=("heat",),
        rates=lambda heat, rate, ambient: (rate * (ambient - heat),),
        start=lambda heat0: (heat0,),
        unknowns=free(rate=0.07, ambient=-18, heat0=75),
        times=np.linspace(2, 45, 15),
        noise=0.8,
    ),
    "radiating billet": Model(
        fields=("kelvin",),
        rates=lambda kelvin, convection, radiation: (
            convection * (295 - kelvin) + radiation * (295**4 - kelvin**4),
        ),
        start=lambda: (1200,),
        unknowns=positive(convection=2e-3, radiation=6e-12),
        times=np.linspace(20, 900, 18),
        noise=4.0,
    ),
}

MODELS = _GROWTH | _REACTIONS | _COMPARTMENTS | _POPULATIONS | _PHYSICS


def roughly_guessed(name: str, seed: int) -> tuple[Model, pd.DataFrame]:
    """Return a model with seeded rough guesses, and seeded readings for it."""
    model, stream = MODELS[name], [zlib.crc32(name.encode()), seed]
    powers = np.random.default_rng([*stream, 1]).uniform(-1, 1, len(model.unknowns))
    guesses = np.minimum(model.guesses * _ROUGHNESS**powers, _BELOW_UPPER * model.bounds[1])
    unknowns = {
        constant: replace(unknown, guess=guess)
        for (constant, unknown), guess in zip(model.unknowns.items(), guesses, strict=True)
    }
    return replace(model, unknowns=unknowns), model.simulated(stream)
