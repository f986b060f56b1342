"""A report as a header and arrays: the solution file. `docs/formats.md` lists the entries."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace

import numpy as np
import torch

from kp_pinns.control import StageRecord
from kp_pinns.files import Arrays, Header, pack, unpack
from kp_pinns.observations import Calendar
from kp_pinns.pinn import Model, ModuleNetwork, TanhNetwork, trainable
from kp_pinns.problem import (
    Function,
    Geometry,
    Integral,
    Interpolant,
    Problem,
    Unknown,
    UnknownFunction,
)
from kp_pinns.solution.bands import Bands
from kp_pinns.solution.expressions import rebuild, trace
from kp_pinns.solution.inference import Inference
from kp_pinns.solution.prediction import Predictor
from kp_pinns.solution.report import Report
from kp_pinns.spectral import restore_cells, store_cells

FORMAT = 4
_TENSOR = "module."
_PLAIN = (
    "iterations",
    "seconds",
    "loss",
    "residuals",
    "status",
    "message",
    "warnings",
    "error_estimate",
    "obstacle",
    "unused",
)


def _untrained(module: torch.nn.Module) -> dict[str, torch.Tensor]:
    """Return the buffers and frozen parameters, which the weight vector does not hold."""
    tensors = dict(module.named_buffers()) | dict(module.named_parameters())
    return {name: tensor for name, tensor in tensors.items() if name not in trainable(module)}


def _layout(module: torch.nn.Module) -> Header:
    return {
        "trained": [[name, list(t.shape)] for name, t in trainable(module).items()],
        "untrained": [[name, list(t.shape)] for name, t in _untrained(module).items()],
    }


def _store_model(model: Model) -> tuple[Header, Arrays]:
    """Return everything about a model but its weights."""
    header: Header = {
        "domain": model.domain,
        "shapes": model.geometry.to_data(),
        "periodic": model.periodic,
        "bounds": model.bounds,
        "calendars": {name: [asdict(c) for c in each] for name, each in model.calendars.items()},
        "fields": model.fields,
        "parameters": {
            name: asdict(p) if isinstance(p, Unknown) else p for name, p in model.parameters.items()
        },
        "scaled": model.scaled,
        "offsets": model.offsets.tolist(),
        "scales": model.scales.tolist(),
        "functions": {
            name: {
                "arguments": c.stated.arguments,
                **asdict(c.stated.start),
                "ranges": c.ranges.tolist(),
            }
            for name, c in model.curves.items()
        },
    }
    arrays = {f"function.{name}": curve.weights.copy() for name, curve in model.curves.items()}
    arrays |= store_cells(model.polynomials, "cells") if model.polynomials else {}
    if isinstance(model.network, TanhNetwork):
        return header | {"sizes": model.network.sizes}, arrays
    module = model.network.module
    arrays |= {_TENSOR + name: t.detach().numpy() for name, t in _untrained(module).items()}
    arrays["fingerprint"] = model.network.fingerprint(len(model.domain))
    return header | {"module": type(module).__name__, "layout": _layout(module)}, arrays


def _restore_model(
    header: Header, arrays: Mapping[str, np.ndarray], module: torch.nn.Module | None
) -> Model:
    """Undo `_store_model`. A reader's own network needs a `module` of the same architecture."""
    network: TanhNetwork | ModuleNetwork
    if "sizes" in header:
        if module is not None:
            raise ValueError("this solution has the built-in network: leave `network` out.")
        network = TanhNetwork(header["sizes"])
    elif module is None:
        raise ValueError(
            f"this solution was trained with your own {header['module']}, and a file holds no "
            "code. Pass a new one as `network`, and its weights will be replaced by the saved ones."
        )
    else:
        network = ModuleNetwork(module, len(header["domain"]), len(header["fields"]))
        if _layout(network.module) != header["layout"]:
            raise ValueError(
                f"the network does not match the saved {header['module']}: it has the tensors "
                f"{_layout(network.module)}, and the file has {header['layout']}."
            )
        for name, tensor in _untrained(network.module).items():
            tensor.data = torch.tensor(arrays[_TENSOR + name], device="cpu")
        found = network.fingerprint(len(header["domain"]))
        if not np.allclose(found, arrays["fingerprint"], rtol=1e-6, atol=1e-9, equal_nan=True):
            raise ValueError(
                f"the network has the tensors of the saved {header['module']}, but computes "
                "something else with them. Check its activations, and any constant or random "
                "tensor that is not a registered buffer."
            )
    geometry = Geometry.from_data(header["domain"], header["shapes"])
    return Model(
        geometry=geometry,
        fields=tuple(header["fields"]),
        parameters={
            name: Unknown(**p) if isinstance(p, dict) else p
            for name, p in header["parameters"].items()
        },
        network=network,
        scaled=header["scaled"],
        offsets=np.array(header["offsets"]),
        scales=np.array(header["scales"]),
        curves={
            name: Interpolant(
                UnknownFunction(
                    *f["arguments"], guess=f["guess"], lower=f["lower"], upper=f["upper"]
                ),
                np.array(f["ranges"]),
                np.array(arrays[f"function.{name}"]),
            )
            for name, f in header["functions"].items()
        },
        polynomials=restore_cells(arrays, "cells", geometry),
        periodic=tuple(header["periodic"]),
        bounds={name: (lower, upper) for name, (lower, upper) in header["bounds"].items()},
        calendars={
            name: tuple(Calendar(**calendar) for calendar in each)
            for name, each in header["calendars"].items()
        },
    )


def store(report: Report, history: np.ndarray) -> Arrays:
    """Return the arrays of a solution file, with these rows of its history."""
    predictor, inference = report.predictor, report.inference
    header, arrays = _store_model(predictor.model)
    header |= {name: getattr(report, name) for name in _PLAIN}
    header |= {
        "derived": {name: trace(predictor.stated(name)) for name in predictor.derived},
        "integrals": {
            n: f.coordinates for n, f in predictor.derived.items() if isinstance(f, Integral)
        },
        "standard_errors": inference.standard_errors,
        "correlations": inference.correlations.tolist(),
        "noise": inference.noise,
        "kernels": inference.kernels,
        "statistics": inference.statistics,
        "stages": [asdict(record) for record in report.stages],
    }
    arrays |= {"weights": predictor.weights.copy(), "history": history.copy()}
    arrays |= {f"axis.{a}": axis.copy() for a, axis in enumerate(report.axes)}
    if inference.bands:
        header["freedom"] = inference.bands.freedom
        arrays |= {
            "deviations": inference.bands.unknowns,
            **store_cells(inference.bands.fields, "band"),
        }
    return pack("solution", FORMAT, header, arrays)


def _from_format_1(header: Header) -> Header:
    return header | {
        "shapes": None,
        "integrals": {},
        "functions": {},
        "error_estimate": dict.fromkeys(header["fields"], math.nan),
        "obstacle": "this solution was saved before errors were estimated",
        "correlations": [],
        "noise": {},
        "kernels": {},
    }


def _from_format_2(header: Header) -> Header:
    return header | {"stages": [], "unused": []}


def _from_format_3(header: Header) -> Header:
    periodic = [name for name in header["domain"] if f"periodic in {name}" in header["residuals"]]
    return header | {"periodic": periodic, "calendars": {}, "bounds": {}, "statistics": {}}


@dataclass(frozen=True)
class _NotStored:
    """Stands for a derived quantity whose formula the file lacks."""

    name: str

    def __call__(self) -> None:
        raise ValueError(
            f"the formula of {self.name!r} is more than a file can hold. Load the solution with "
            "its problem: Solution.load(path, problem)."
        )


def restore(
    arrays: Mapping[str, np.ndarray],
    problem: Problem | None,
    network: torch.nn.Module | None,
    source: str,
) -> Report:
    """Undo `store`, for any format so far. `source` names the arrays in an error."""
    header = unpack(arrays, "solution", FORMAT, source)
    try:
        header = _from_format_1(header) if header["format"] == 1 else header
        header = _from_format_2(header) if header["format"] <= 2 else header
        header = _from_format_3(header) if header["format"] <= 3 else header
        model, weights = _restore_model(header, arrays, network), np.array(arrays["weights"])
        if weights.shape != (model.network.count + len(model.unknowns),):
            raise ValueError(f"{source} is damaged: its weights do not fit its network.")
        functions: dict[str, Function] = {
            name: rebuild(expression) if expression else _NotStored(name)
            for name, expression in header["derived"].items()
        }
        derived: dict[str, Function | Integral] = {
            name: Integral(f, *header["integrals"][name]) if name in header["integrals"] else f
            for name, f in functions.items()
        }
        if problem is not None:
            model.check_matches(problem)
            derived |= problem.stated.names.derived
            model = replace(model, calendars={**problem.stated.calendars, **model.calendars})
            if header["format"] <= 3:
                model = replace(model, periodic=model.periodic or problem.stated.periodic)
        moves = restore_cells(arrays, "band", model.geometry)
        inference = Inference(
            header["standard_errors"],
            np.array(header["correlations"]),
            header["noise"],
            header["kernels"],
            Bands(np.array(arrays["deviations"]), moves, header["freedom"]) if moves else None,
            statistics=header["statistics"],
        )
        plain = {name: header[name] for name in _PLAIN}
        plain["residuals"] = {name: (a, b) for name, (a, b) in header["residuals"].items()}
        plain["warnings"], plain["unused"] = tuple(header["warnings"]), tuple(header["unused"])
        plain["stages"] = tuple(StageRecord(**record) for record in header["stages"])
        return Report(
            predictor=Predictor(model, weights, derived),
            history=np.array(arrays["history"]),
            axes=[np.array(arrays[f"axis.{a}"]) for a in range(sum("axis." in n for n in arrays))],
            inference=inference,
            **plain,
        )
    except (KeyError, TypeError) as error:
        raise ValueError(f"{source} is damaged: {error} is missing or wrong.") from error
