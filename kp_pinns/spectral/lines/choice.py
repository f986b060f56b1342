"""Whether the method of lines can take a problem, and on which kind of mesh."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

from kp_pinns.problem import Estimates
from kp_pinns.spectral.context import Context
from kp_pinns.spectral.lines.boxes.layout import layout_of
from kp_pinns.spectral.lines.boxes.meshing import GridMeshing
from kp_pinns.spectral.lines.initial import gives_state
from kp_pinns.spectral.lines.shapes.meshing import ElementMeshing
from kp_pinns.spectral.lines.shapes.section import section_of
from kp_pinns.spectral.lines.space import Meshing
from kp_pinns.spectral.polynomials import Slab

_MOST_AXES = 3  # Of space.


def _is_evolution(context: Context) -> bool:
    """Say whether a partial equation carries a state forward, with just the conditions it needs."""
    structure, conditions = context.structure, [t for t in context.terms if t.target is None]
    if not structure.time or not 1 < context.dimension <= _MOST_AXES + 1 or context.background:
        return False
    if structure.lacking or structure.bare or structure.surplus:
        return False
    if any(term.formula.integrals or term.tied == structure.time[0] for term in conditions):
        return False
    return gives_state(context)


def _meshings(context: Context, estimates: Estimates) -> Iterator[Meshing]:
    """Yield the kinds of mesh that can take a problem, the cheapest first."""
    if not _is_evolution(context):
        return
    if context.geometry.plain and (layout := layout_of(context, estimates)):
        yield GridMeshing(context, layout)
    if section := section_of(context):
        yield ElementMeshing(context, section)


def meshing_for(context: Context, estimates: Estimates) -> Meshing | None:
    """Return the meshes on which a problem is stepped, or None if it is left to the slabs."""
    if Meshing not in context.notes:
        context.notes[Meshing] = list(_meshings(context, estimates))
    return next(iter(context.notes[Meshing]), None)


def meshing_of(context: Context, estimates: Estimates, slab: Slab) -> Meshing:
    """Return the meshes that a stepped slab is one of, even if they have been given up since."""
    kinds = [meshing_for(context, estimates)], _meshings(context, estimates)
    return next(each for each in itertools.chain(*kinds) if each and each.can_unpack(slab))


def give_up_meshing(context: Context) -> bool:
    """Go on to the next kind of mesh, or to slabs. Return False if the problem is there already."""
    left = context.notes.get(Meshing, [])
    context.notes[Meshing] = left[1:]
    return bool(left)
