"""A problem's domain, parted into its materials."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import torch

from kp_pinns.arguments import argument_names, finite_number
from kp_pinns.geometry import Part, Region, Shape, as_shape, cross_section
from kp_pinns.problem.names import MATERIAL, Formula

MAX_COORDINATES = 12
MAX_MATERIALS = 24
ANY_MATERIAL = -1  # Every `Piecewise` has the mean of its values there.
_NUDGE = 1e-10  # of each range


class Geometry:
    """A domain, with the `cores`: the shapes on whose boundaries something may jump.

    A material is a part of the domain that lies in the same cores throughout.

    Attributes:
        bounds: Each coordinate's range.
        members: For each material, whether it lies in each core.
    """

    def __init__(self, domain: Any, cores: Sequence[Shape] = ()) -> None:
        self._domain, self.cores = domain, tuple(dict.fromkeys(cores))
        self.is_box = isinstance(domain, Mapping) or self.region.is_box
        self.bounds = _ranges(domain) if isinstance(domain, Mapping) else self.region.bounds
        self.members: list[tuple[bool, ...]] = [()]
        if self.cores:
            self.regions, self.members = self._materials()

    @cached_property
    def region(self) -> Region:
        return Region(as_shape(self._domain))

    @cached_property
    def regions(self) -> list[Region]:
        """Each material's."""
        return [self.region]

    @property
    def plain(self) -> bool:
        """Whether it is a box of one material."""
        return self.is_box and not self.cores

    @cached_property
    def box(self) -> np.ndarray:
        """The low and the high corner."""
        return np.array(list(self.bounds.values())).T

    @cached_property
    def shaped(self) -> tuple[int, ...]:
        """The axes along which the domain's outline, or the material, changes."""
        if self.plain:
            return ()
        axes = {a for region in (self.region, *self.regions) for a in region.shaped}
        for region in self.regions:
            axes |= set(np.flatnonzero((self.box != [region.low, region.high]).any(0)).tolist())
        return tuple(sorted(axes))

    @cached_property
    def lengths(self) -> np.ndarray:
        """Each axis's unit of length. Shaped axes of like ranges are taken to share one."""
        widths = np.ptp(self.box, axis=0)
        own = widths[list(self.shaped)]
        if len(own) and own.max() < 100 * own.min():
            widths[list(self.shaped)] = own.max()
        return widths

    def _materials(self) -> tuple[list[Region], list[tuple[bool, ...]]]:
        found: dict[tuple[bool, ...], Region] = {(): self.region}
        for core in self.cores:
            if not self.region.overlap(core, self.region.shape):
                raise ValueError(f"the material {core!r} lies outside the domain.")
            parted = {}
            for members, region in found.items():
                if not region.overlap(core, region.shape):
                    parted[*members, False] = region
                    continue
                for inside, shape in ((True, region.shape & core), (False, region.shape - core)):
                    if region.overlap(shape, shape):
                        parted[*members, inside] = Region(shape, list(self.bounds))
            if len(found := parted) > MAX_MATERIALS:
                raise ValueError(
                    f"a problem may have at most {MAX_MATERIALS} materials. Join the shapes that "
                    "share their values with |."
                )
        return list(found.values()), list(found)

    def without(self, name: str) -> Geometry | None:
        """Return the same materials less a coordinate, if nothing changes along that."""
        if self.plain:
            return Geometry({other: ends for other, ends in self.bounds.items() if other != name})
        shapes = (as_shape(self._domain), *self.cores)
        domain, *cores = (cross_section(shape, name, self.bounds[name]) for shape in shapes)
        kept = [core for core in cores if core]
        return Geometry(domain, kept) if domain and len(set(kept)) == len(cores) else None

    def axes_of(self, part: Part | None) -> tuple[int, ...]:
        """Return the axes that decide whether a point lies on a part."""
        names = set(part.shape.coordinates if part else ())
        for test in part.tests if part else ():
            names |= set(argument_names(test, "where()"))
        return tuple(a for a, name in enumerate(self.bounds) if name in names)

    def beyond(self, points: np.ndarray, normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return points just across a boundary, and their materials."""
        moved = points + self.step * normals
        return moved, self.material_at(moved)

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Return which points lie in no hole. A box has none, and reaches on for ever."""
        return np.ones(len(points), bool) if self.is_box else self.region.contains(points, 1e-6)

    @cached_property
    def step(self) -> np.ndarray:
        """A step along each axis that leaves a boundary, and changes no field."""
        return _NUDGE * np.ptp(self.box, axis=0) + 64 * np.spacing(np.abs(self.box).max(0))

    def material_at(self, points: np.ndarray) -> np.ndarray:
        """Return the material that each point lies strictly in, or else `ANY_MATERIAL`."""
        found = np.full(len(points), ANY_MATERIAL)
        for number, region in enumerate(self.regions):
            rest = np.flatnonzero(found == ANY_MATERIAL)
            found[rest[region.holds(points[rest])]] = number
        return found

    def settle(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the points, moved off any boundary into a material, and those materials."""
        if self.plain:
            return points, np.zeros(len(points), int)
        start = points.clip(self.box[0] + 2 * self.step, self.box[1] - 2 * self.step)
        moved, found = start.copy(), np.full(len(points), ANY_MATERIAL)
        random, corners = np.random.default_rng(0), min(len(self.shaped), 3)
        for reach, signs in itertools.product((1, 1, 1e2, 2e4), range(2**corners)):
            if not len(rest := np.flatnonzero(found == ANY_MATERIAL)):
                break
            way = np.zeros(len(self.bounds))
            way[list(self.shaped)] = [(-1) ** (signs >> n % 3) for n in range(len(self.shaped))]
            moved[rest] = start[rest] + reach * self.step * way * random.uniform(0.1, 1, len(way))
            found[rest] = self.material_at(moved[rest])
        return moved, np.maximum(found, 0)

    def columns(
        self,
        formula: Formula,
        points: np.ndarray,
        normals: np.ndarray | None = None,
        materials: Any = None,
    ) -> dict[str, torch.Tensor]:
        """Return what a formula asks of the place: coordinates, the normal and the material."""
        found = dict(zip(self.bounds, map(torch.tensor, points.T), strict=True))
        for name, axis in formula.normals.items():
            assert normals is not None
            found[name] = torch.tensor(np.broadcast_to(normals[..., axis], len(points)))
        if MATERIAL in formula.names:
            materials = self.settle(points)[1] if materials is None else materials
            found[MATERIAL] = torch.tensor(np.broadcast_to(materials, len(points)).astype(float))
        return found

    @cached_property
    def anchor(self) -> np.ndarray:
        """A point of the domain, which stands for any along an axis that is integrated over."""
        return self.box[0] if self.is_box else self.region.sample(1, np.random.default_rng(0))[0]

    def to_data(self) -> dict[str, Any] | None:
        """Return the shapes for JSON, or None if the ranges say it all."""
        shapes = () if self.plain else (as_shape(self._domain), *self.cores)
        return {"shapes": [shape.to_data() for shape in shapes]} if shapes else None

    @classmethod
    def from_data(cls, bounds: Mapping[str, Any], data: dict[str, Any] | None) -> Geometry:
        """Undo `to_data`."""
        if data is None:
            return cls(bounds)
        domain, *cores = map(Shape.from_data, data["shapes"])
        return cls(domain, cores)


def _ranges(domain: Mapping[str, Any]) -> dict[str, tuple[float, float]]:
    if not 1 <= len(domain) <= MAX_COORDINATES:
        raise ValueError(
            f"the domain must give one to {MAX_COORDINATES} coordinates their ranges, as in "
            "{'x': (0, 1)}."
        )
    checked = {}
    for name, ends in domain.items():
        if np.shape(ends) != (2,):
            raise ValueError(f"the range of {name!r} must be a pair (low, high), not {ends!r}.")
        low, high = (finite_number(end, f"each end of {name!r}") for end in ends)
        if not low < high:
            raise ValueError(f"the range of {name!r} must run from low to high, not {ends!r}.")
        checked[name] = (low, high)
    return checked
