"""Scrambled Sobol points in a solid and on its boundary, in any number of coordinates.

A proposal maps the unit cube, with two axes to spare, onto something that holds the set wanted.
It returns points, normals and the density of the measure, which is 0 for a point to reject.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy.special import ndtri

from kp_pinns.control import keep_to_budget
from kp_pinns.geometry.cut_cells import TOUCH, CutCell
from kp_pinns.geometry.solids import Array, Group, Ring, Solid, Sphere
from kp_pinns.geometry.surface import Surface, Wall

Drawn = tuple[Array, Array, Array]
Proposal = Callable[[Array], Drawn]
Stream = Callable[[int], Array]
"""Gives the next so many points of a sequence in that cube."""

PATIENCE = 2**18
"""A set that none of this many points hits counts as empty."""

_FIRST_PATIENCE = 2**12  # A quick search of the walls, which is all there is if it finds any.
_PATIENT_WALLS = 8  # About so many walls get the whole patience each. More share theirs.
_MANY_WALLS = 32  # With more, the cost of starting on a wall outweighs that of its points.
_KNOWN_WALL_PATIENCE = 4 * PATIENCE  # A wall that has been hit once is not empty.
_AREA_POINTS = 16  # On each wall, for the rough area that sets its share of the points.
_LEAST_BATCH, _MOST_BATCH = 256, 2**16  # Powers of two, which keep Sobol points balanced.
_MOST_BOXED = 3  # A ball in more axes fills little of its box, so it is sampled directly.
_LEAST_TAIL = 1e-12  # The normal distribution's quantiles are infinite at 0 and 1.
_LEAST_LENGTH = 1e-300  # Added to each edge, so that edges outside the cell do not give 0 / 0.


def _unit_ball(dimension: int) -> float:
    return math.pi ** (dimension / 2) / math.gamma(dimension / 2 + 1)


def _directions(cube: Array) -> Array:
    if cube.shape[1] == 2:
        return np.stack([np.cos(2 * np.pi * cube[:, 0]), np.sin(2 * np.pi * cube[:, 0])], 1)
    normal = ndtri(np.clip(cube, _LEAST_TAIL, 1 - _LEAST_TAIL))
    return normal / np.linalg.norm(normal, axis=1, keepdims=True)


def _balls_around(solid: Solid) -> list[Sphere]:
    """Return balls in the same four or more axes that hold the solid between them, if any do."""
    if isinstance(solid, Sphere):
        return [solid] if len(solid.axes) > _MOST_BOXED else []
    if not isinstance(solid, Group):
        return []
    each = [_balls_around(member) for member in solid.members]
    if solid.every:
        options = [balls for balls in each if balls]
        return min(options, key=lambda b: (-len(b[0].axes), sum(s.radius for s in b)), default=[])
    balls = [ball for some in each for ball in some]
    return balls if all(each) and len({ball.axes for ball in balls}) == 1 else []


def _filling(solid: Solid, low: Array, high: Array, cube: Array) -> tuple[Array, Array]:
    """Spread points over a box, which may be flat, or over the balls in it that hold `solid`."""
    points, widths = low + cube[:, :-2] * (high - low), np.where(high > low, high - low, 1)
    density = np.full(len(cube), widths.prod())
    if balls := _balls_around(solid):
        axes = [axis for axis in balls[0].axes if high[axis] > low[axis]]
        radii = np.sqrt([max(ball.section(low[None], axes).item(), 0) for ball in balls])
        volumes = _unit_ball(len(axes)) * radii ** len(axes)
        if 0 < volumes.sum() < widths[axes].prod():
            which = np.searchsorted(np.cumsum(volumes)[:-1], cube[:, -1] * volumes.sum())
            centres = np.array([[ball.at(axis) for axis in axes] for ball in balls])
            distance = radii[which] * cube[:, -2] ** (1 / len(axes))
            points[:, axes] = centres[which] + distance[:, None] * _directions(cube[:, axes])
            density *= volumes.sum() / widths[axes].prod()
            density *= ((low <= points) & (points <= high)).all(1)
            for k, ball in enumerate(balls[:-1]):
                density[(which > k) & ball.inside(points)] = 0
    return points, density


def _scrambled(dimension: int, rng: np.random.Generator) -> Stream:
    from scipy.stats import qmc  # slow to import

    return qmc.Sobol(dimension + 2, seed=rng).random


def _streams(dimension: int, walls: int, rng: np.random.Generator) -> Callable[[], Stream]:
    """Return a maker of a stream for each wall.

    Scrambling takes longer than sampling a small wall. So many walls share one sequence, and
    each shifts it at random, modulo one.
    """
    if walls <= _MANY_WALLS:
        return partial(_scrambled, dimension, rng)
    more, table = _scrambled(dimension, rng), np.empty((0, dimension + 2))

    def shifted() -> Stream:
        shift, used = rng.random(dimension + 2), 0

        def stream(size: int) -> Array:
            nonlocal table, used
            used += size
            while len(table) < used:
                table = np.vstack([table, more(max(len(table), _LEAST_BATCH))])
            return (table[used - size : used] + shift) % 1

        return stream

    return shifted


def _draw(propose: Proposal, stream: Stream, count: int, patience: int) -> Drawn:
    """Return `count` accepted points, normals and measures; none if `patience` points all miss."""
    kept = []
    tried = accepted = 0
    while accepted < count and (tried < patience or accepted * patience > tried):
        keep_to_budget()
        size = min(max(tried, _LEAST_BATCH, 1 << (count - 1).bit_length()), _MOST_BATCH)
        points, normals, density = propose(stream(size))
        rows = np.flatnonzero(density)
        kept.append((points[rows], normals[rows], density[rows]))
        tried, accepted = tried + size, accepted + len(rows)
    points, normals, density = map(np.concatenate, zip(*kept, strict=True))
    if accepted:
        density *= density.sum() / tried / density[:count].sum()
    return points[:count], normals[:count], density[:count]


def sample_solid(
    solid: Solid, low: Array, high: Array, count: int, rng: np.random.Generator
) -> tuple[Array, float]:
    """Return up to `count` points spread evenly over the solid's part of a box, and its volume."""

    def propose(cube: Array) -> Drawn:
        points, density = _filling(solid, low, high, cube)
        return points, points, density * solid.inside(points)

    points, _, measures = _draw(propose, _scrambled(len(low), rng), count, PATIENCE)
    return points, float(measures.sum())


def _on_wall(
    surface: Surface, cell: CutCell, wall: Wall, low: Array, high: Array, cube: Array
) -> Drawn:
    normals = np.zeros((len(cube), len(low)))
    if isinstance(wall, int):
        points, density = _filling(cell.solids[0], low, high, cube)
        normals[:, wall] = 1
    else:
        axes = list(wall.axes)
        points = low + cube[:, :-2] * (high - low)
        density = np.full(len(cube), np.delete(high - low, axes).prod())
        if isinstance(wall, Ring):
            edges, _ = cell.wall(wall, cell.centre[None])
            lengths = np.linalg.norm(edges.along / (high - low), axis=1) * (edges.end - edges.start)
            marks = (
                np.append(0, np.cumsum(lengths + _LEAST_LENGTH)) / (lengths + _LEAST_LENGTH).sum()
            )
            rows = np.minimum(np.searchsorted(marks, cube[:, axes[0]], "right"), len(edges)) - 1
            speed = (edges.end - edges.start)[rows] / np.diff(marks)[rows]
            on, normals = edges.at(
                rows, edges.start[rows] + (cube[:, axes[0]] - marks[rows]) * speed
            )
            points[:, axes] = on[:, axes]
            density *= speed * edges.weight[rows]
        else:
            normals[:, axes] = _directions(cube[:, axes])
            points[:, axes] = wall.centre + wall.radius * normals[:, axes]
            density *= len(axes) * _unit_ball(len(axes)) * wall.radius ** (len(axes) - 1)
    sides = surface.side(cell, wall, points, normals)
    sides *= ((cell.low - cell.slack <= points) & (points <= cell.high + cell.slack)).all(1)
    return points, normals * sides[:, None] + 0.0, density * (sides != 0)


def wall_proposals(surface: Surface, low: Array, high: Array) -> Iterator[tuple[Wall, Proposal]]:
    """Yield each wall that the surface may use within a box, with a proposal for it."""
    cell = surface.cell(low, high)
    for wall, seeds in surface.walls(cell):
        if not isinstance(wall, int):
            near = surface.around(cell, wall) if cell.crowded else cell
            yield wall, partial(_on_wall, surface, near, wall, low, high)
            continue
        leaves = cell.solids[0].leaves()
        flats = [(k, v) for k, leaf in enumerate(leaves) for a, v in leaf.flats() if a == wall]
        numbers, positions = map(np.array, zip(*flats, strict=True))
        for value in seeds[:, wall]:
            start, end = low.copy(), high.copy()
            start[wall], end[wall] = value - cell.slack[wall], value + cell.slack[wall]
            # Only as far as the primitives that have this wall reach.
            owners = [leaves[k] for k in numbers[np.abs(positions - value) <= cell.slack[wall]]]
            start, end = Group(False, owners).hull(start, end) or (start, end)
            start[wall] = end[wall] = value
            near = cell
            if len(leaves) > _MANY_WALLS:
                box = start.copy(), end.copy()
                box[0][wall] = max(low[wall], value - TOUCH * cell.slack[wall])
                box[1][wall] = min(high[wall], value + TOUCH * cell.slack[wall])
                near = CutCell(cell.solids, *box, cell.slack, closed=True)
            yield wall, partial(_on_wall, surface, near, wall, start, end)


def sample_walls(
    surface: Surface, low: Array, high: Array, count: int, rng: np.random.Generator
) -> list[tuple[Wall, Proposal, Drawn]]:
    """Return each wall that the surface is seen to use, with up to `count` points on it."""
    proposals = list(wall_proposals(surface, low, high))
    stream = _streams(len(low), len(proposals), rng)
    for patience in (_FIRST_PATIENCE, PATIENCE // max(1, len(proposals) // _PATIENT_WALLS)):
        found = [(w, p, _draw(p, stream(), count, patience)) for w, p in proposals]
        found = [entry for entry in found if len(entry[2][0])]
        if found:
            break
    return found


def sample_surface(
    surface: Surface, low: Array, high: Array, count: int, rng: np.random.Generator
) -> Drawn:
    """Return `count` points on the surface, their normals and their measures, or none.

    Walls share the points by the square root of their area in the unit cube, so that neither a
    small hole nor a choice of units starves one.
    """
    walls = sample_walls(surface, low, high, _AREA_POINTS, rng)
    found = [(np.empty((0, len(low))), np.empty((0, len(low))), np.empty(0))]
    areas = [m @ np.linalg.norm(n * (high - low), axis=1) for _, _, (_, n, m) in walls]
    first = int(count >= len(walls))
    marks = np.cumsum(np.sqrt([0, *areas]))
    counts = first + np.diff(np.round((count - first * len(walls)) * marks / (marks[-1] or 1)))
    stream = _streams(len(low), len(walls), rng)
    for (_, propose, drawn), number in zip(walls, counts.astype(int).tolist(), strict=True):
        if len(walls) > _MANY_WALLS and 0 < number <= len(drawn[0]):  # The first points will do.
            points, normals, measures = (array[:number] for array in drawn)
            found.append((points, normals, measures * drawn[2].sum() / measures.sum()))
        elif number:
            found.append(_draw(propose, stream(), number, _KNOWN_WALL_PATIENCE))
    points, normals, measures = map(np.concatenate, zip(*found, strict=True))
    return points, normals, measures
