"""Fifteen fits to well-known data, each as ordinary equations.

Their readings are simulated, about as many as the originals have. The measured ones are not part of
this project, and are read from the folder that KP_PINNS_FITS names, as `boxbod.csv` and so on.
"""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.problems.model import Dose, Model, free, positive
from kp_pinns import Unknown

_PUPILS = 763  # At the boarding school where the influenza was counted.
_SAMPLING_HOURS = np.array([0.25, 0.5, 1, 2, 3.5, 5, 7, 9, 12, 24])
_TABLET = 4.5  # In mg/kg, for the simulated readings.

# Boehm's model of the proteins STAT5A and STAT5B.
_NUCLEUS_OVER_CYTOPLASM = 0.45 / 1.4  # Their volumes.
_FIRST_STIMULUS = 1.25e-7
_STAT5, _SHARE_OF_A = 207.6, 0.693
_DETECTION_OF_A = 0.107  # Its weight in the readings. B has the rest.


def _saturation(
    unknowns: Mapping[str, Unknown], true: Sequence[float], times: np.ndarray, noise: float
) -> Model:
    return Model(
        fields=("y",),
        rates=lambda y, b1, b2: (b2 * (b1 - y),),
        start=lambda: (0,),
        unknowns=unknowns,
        true=true,
        times=times,
        noise=noise,
    )


def _pinene(
    y1: Any, y2: Any, y3: Any, y4: Any, y5: Any, k1: Any, k2: Any, k3: Any, k4: Any, k5: Any
) -> tuple[Any, ...]:
    exchange = k4 * y3 - k5 * y5
    return -(k1 + k2) * y1, k1 * y1, k2 * y1 - k3 * y3 - exchange, k3 * y3, exchange


def _methanol(
    y1: Any, y2: Any, y3: Any, k1: Any, k2: Any, k3: Any, k4: Any, k5: Any
) -> tuple[Any, ...]:
    carbene = k1 * y1 / (y2 + (k2 + k5) * y1)  # A short-lived intermediate, at its steady state.
    return (
        carbene * y2 - (2 * k2 + k3 + k4) * y1,
        carbene * (k2 * y1 - y2) + k3 * y1,
        carbene * (k5 * y1 + y2) + k4 * y1,
    )


def _oral_dose(unknowns: Mapping[str, Unknown], true: Sequence[float], **rest: Any) -> Model:
    """Return a drug that passes from the gut to the blood, and is cleared from there."""
    return Model(
        fields=("gut", "c"),
        rates=lambda gut, c, ka, ke, volume: (-ka * gut, ka * gut / volume - ke * c),
        start=lambda: (0, 0),
        doses=[Dose("gut", _TABLET, "lag" if "lag" in unknowns else 0)],
        unknowns=unknowns,
        true=true,
        observed=("c",),
        **rest,
    )


def _sir(well: Any, ill: Any, beta: Any, gamma: Any) -> tuple[Any, ...]:
    infections = beta * well * ill / _PUPILS
    return -infections, infections - gamma * ill


def _seir(well: Any, exposed: Any, ill: Any, beta: Any, kappa: Any, gamma: Any) -> tuple[Any, ...]:
    infections, onsets = beta * well * ill / _PUPILS, kappa * exposed
    return -infections, infections - onsets, onsets - gamma * ill


def _stat5(
    t: Any,
    a: Any,
    b: Any,
    aa: Any,
    ab: Any,
    bb: Any,
    nuclear_aa: Any,
    nuclear_ab: Any,
    nuclear_bb: Any,
    fading: Any,
    pairing: Any,
    import_mixed: Any,
    import_like: Any,
    export_mixed: Any,
    export_like: Any,
) -> tuple[Any, ...]:
    """Two proteins pair under a fading stimulus. Pairs enter the nucleus, and leave it split."""
    rate = pairing * _FIRST_STIMULUS * np.e ** (-fading * t)
    made_aa, made_ab, made_bb = rate * a * a, rate * a * b, rate * b * b
    in_aa, in_ab, in_bb = import_like * aa, import_mixed * ab, import_like * bb
    out_aa, out_bb = export_like * nuclear_aa, export_like * nuclear_bb
    out_ab = export_mixed * nuclear_ab
    return (
        _NUCLEUS_OVER_CYTOPLASM * (2 * out_aa + out_ab) - 2 * made_aa - made_ab,
        _NUCLEUS_OVER_CYTOPLASM * (2 * out_bb + out_ab) - 2 * made_bb - made_ab,
        made_aa - in_aa,
        made_ab - in_ab,
        made_bb - in_bb,
        in_aa / _NUCLEUS_OVER_CYTOPLASM - out_aa,
        in_ab / _NUCLEUS_OVER_CYTOPLASM - out_ab,
        in_bb / _NUCLEUS_OVER_CYTOPLASM - out_bb,
    )


def _signal(single: Any, like: Any, mixed: Any, detection: float) -> Any:
    """Return what is detected of one protein in the cytoplasm, in all its forms."""
    return mixed + detection * (single + 2 * like)


def _percent_paired(single: Any, like: Any, mixed: Any, detection: float) -> Any:
    return 100 * _signal(0, like, mixed, detection) / _signal(single, like, mixed, detection)


def _percent_of_a(a: Any, b: Any, aa: Any, ab: Any, bb: Any) -> Any:
    of_a, of_b = _signal(a, aa, ab, _DETECTION_OF_A), _signal(b, bb, ab, 1 - _DETECTION_OF_A)
    return 100 * of_a / (of_a + of_b)


_STAT5_GUESSES = {
    "fading": 0.1,
    "pairing": 1e4,
    "import_mixed": 0.1,
    "import_like": 0.1,
    "export_mixed": 0.01,
    "export_like": 0.01,
}

REGRESSIONS = {
    "boxbod": _saturation(free(b1=100, b2=0.75), (210, 0.55), np.linspace(1, 10, 6), 17.0),
    "misra1a": _saturation(free(b1=500, b2=1e-4), (240, 5.5e-4), np.linspace(80, 760, 14), 0.1),
    "rat42": Model(
        fields=("y",),
        rates=lambda y, b1, b3: (b3 * y * (1 - y / b1),),
        start=lambda b1, b2: (b1 / (1 + np.e**b2),),
        unknowns=free(b1=100, b2=1, b3=0.1),
        true=(72, 2.6, 0.067),
        times=np.linspace(9, 79, 9),
        noise=1.2,
    ),
    "rat43": Model(
        fields=("y",),
        rates=lambda y, b1, b3, b4: (b3 / b4 * y * (1 - abs(y / b1) ** b4),),
        start=lambda b1, b2, b4: (b1 / (1 + np.e**b2) ** (1 / b4),),
        unknowns=free(b1=700, b2=5, b3=0.75, b4=1.3),
        true=(700, 5.3, 0.76, 1.28),
        times=np.linspace(1, 15, 15),
        noise=28.0,
    ),
    "mgh17": Model(
        fields=("slow", "fast"),
        rates=lambda slow, fast, b4, b5: (-b4 * slow, -b5 * fast),
        start=lambda b2, b3: (b2, b3),
        unknowns=free(b1=0.5, b2=1.5, b3=-1, b4=0.01, b5=0.02),
        true=(0.375, 1.9, -1.45, 0.013, 0.022),
        derived={"y": lambda slow, fast, b1: b1 + slow + fast},
        observed=("y",),
        times=np.linspace(0, 320, 33),
        noise=0.0014,
    ),
    "pinene": Model(
        fields=("y1", "y2", "y3", "y4", "y5"),
        rates=_pinene,
        start=lambda: (100, 0, 0, 0, 0),
        unknowns=positive(k1=1e-4, k2=1e-4, k3=1e-4, k4=1e-4, k5=1e-4),
        true=(6e-5, 3e-5, 2e-5, 2.7e-4, 4e-5),
        times=np.geomspace(1200, 36000, 8),
        noise=0.75,
        sigma=1,
    ),
    "gasoil": Model(
        fields=("y1", "y2"),
        rates=lambda y1, y2, k1, k2, k3: (-(k1 + k3) * y1**2, k1 * y1**2 - k2 * y2),
        start=lambda: (1, 0),
        unknowns=positive(k1=1, k2=1, k3=1),
        true=(12, 8, 1),
        times=0.95 * np.linspace(0, 1, 21) ** 1.5,
        noise=0.012,
        sigma=1,
    ),
    "methanol": Model(
        fields=("y1", "y2", "y3"),
        rates=_methanol,
        start=lambda: (1, 0, 0),
        unknowns=positive(k1=1, k2=1, k3=1, k4=1, k5=1),
        true=(1.8, 2.2, 1.9, 1.8, 0.01),
        times=1.1 * np.linspace(0, 1, 17) ** 1.5,
        noise=0.014,
        sigma=0.014,
        on_bound=True,
    ),
    # It starts at the usual answer. With the two rates swapped, it fits as well.
    "theophylline": _oral_dose(
        positive(ka=1.16, ke=0.1, volume=0.51),
        (1.16, 0.1, 0.51),
        times=np.append(0, _SAMPLING_HOURS),
        noise=0.5,
    ),
    "theophylline_log": _oral_dose(
        positive(ka=1, ke=0.1, volume=0.5),
        (1.5, 0.055, 0.4),
        times=_SAMPLING_HOURS,
        noise=0.1,
        log=True,
    ),
    "late_dose": _oral_dose(
        positive(ka=1, ke=0.1, volume=0.5, lag=0.1),
        (0.9, 0.09, 0.55, 0.17),
        times=np.append(0, _SAMPLING_HOURS),
        noise=0.2,
    ),
    "repeated_doses": Model(
        fields=("amount",),
        rates=lambda amount, k: (-k * amount,),
        start=lambda: (0,),
        doses=[Dose("amount", 2.5 if hour else 15, hour) for hour in range(0, 140, 10)],
        unknowns=positive(k=0.01, volume=1),
        true=(0.004, 1.1),
        derived={"c": lambda amount, volume: amount / volume},
        observed=("c",),
        times=np.linspace(3, 138, 6),
        noise=0.12,
        log=True,
    ),
    "sir": Model(
        fields=("well", "ill"),
        rates=_sir,
        start=lambda: (_PUPILS - 1, 1),
        unknowns=positive(beta=1, gamma=0.5),
        true=(1.7, 0.45),
        observed=("ill",),
        times=np.linspace(1, 14, 14),
        noise=18.0,
    ),
    "seir": Model(
        fields=("well", "exposed", "ill"),
        rates=_seir,
        start=lambda: (_PUPILS - 1, 0, 1),
        unknowns=positive(beta=2, kappa=1, gamma=0.5),
        true=(2.2, 5, 0.47),
        observed=("ill",),
        times=np.linspace(1, 14, 14),
        noise=17.0,
    ),
    "boehm": Model(
        fields=("a", "b", "aa", "ab", "bb", "nuclear_aa", "nuclear_ab", "nuclear_bb"),
        rates=_stat5,
        start=lambda: (_STAT5 * _SHARE_OF_A, _STAT5 * (1 - _SHARE_OF_A), 0, 0, 0, 0, 0, 0),
        unknowns={name: Unknown(guess, 1e-5, 1e5) for name, guess in _STAT5_GUESSES.items()},
        true=(0.027, 1.6e4, 0.016, 9e4, 2e-5, 0.006),
        derived={
            "pA": lambda a, aa, ab: _percent_paired(a, aa, ab, _DETECTION_OF_A),
            "pB": lambda b, bb, ab: _percent_paired(b, bb, ab, 1 - _DETECTION_OF_A),
            "rA": _percent_of_a,
        },
        observed=("pA", "pB", "rA"),
        times=240 * np.linspace(0, 1, 16) ** 2,
        noise=4.0,
        stiff=True,
        on_bound=True,
        spans_decades=True,
    ),
}

# The files that are not named after their fit, and the subject that a fit takes from a study.
_FILES = {"repeated_doses": "phenobarbital", "sir": "influenza", "seir": "influenza"}
_THEOPHYLLINE_SUBJECTS = {"theophylline": 6, "theophylline_log": 1, "late_dose": 7}


def simulated(name: str) -> tuple[Model, pd.DataFrame]:
    """Return a model, and its seeded readings."""
    return REGRESSIONS[name], REGRESSIONS[name].simulated()


def measured(name: str) -> tuple[Model, pd.DataFrame] | None:
    """Return a model with the original doses and readings, if KP_PINNS_FITS names their folder."""
    folder, model = os.environ.get("KP_PINNS_FITS"), REGRESSIONS[name]
    if not folder:
        return None
    stem = "theophylline" if name in _THEOPHYLLINE_SUBJECTS else _FILES.get(name, name)
    table = pd.read_csv(Path(folder, f"{stem}.csv")).rename(columns={"x": "t", "I": "ill"})
    if name in _THEOPHYLLINE_SUBJECTS:
        table = table[table["subject"] == _THEOPHYLLINE_SUBJECTS[name]]
        model = replace(model, doses=[model.doses[0]._replace(amount=table["dose"].iloc[0])])
    elif model.doses:
        given = table[["dose", "t"]].dropna().to_numpy()
        model = replace(model, doses=[Dose(model.doses[0].field, *row) for row in given])
    readings = table[["t", *model.observed]].dropna()
    # Before a drug is absorbed its concentration is zero, which has no logarithm.
    return model, readings[readings["t"] > 0] if model.log else readings
