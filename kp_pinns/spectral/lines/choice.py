"""Whether the method of lines can take a problem, and on which kind of mesh."""

from __future__ import annotations

from kp_pinns.problem import Estimates
from kp_pinns.spectral.context import Context
from kp_pinns.spectral.lines.boxes.layout import layout_of
from kp_pinns.spectral.lines.boxes.meshing import GridMeshing
from kp_pinns.spectral.lines.initial import gives_state
from kp_pinns.spectral.lines.shapes.meshing import ElementMeshing
from kp_pinns.spectral.lines.shapes.section import section_of
from kp_pinns.spectral.lines.space import Meshing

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


def _chosen(context: Context, estimates: Estimates) -> Meshing | None:
    if not _is_evolution(context):
        return None
    if context.geometry.plain and (layout := layout_of(context, estimates)):
        return GridMeshing(context, layout)
    section = section_of(context)
    return ElementMeshing(context, section) if section else None


def meshing_for(context: Context, estimates: Estimates) -> Meshing | None:
    """Return the meshes on which a problem is stepped, or None if it is left to the slabs."""
    if Meshing not in context.notes:
        context.notes[Meshing] = _chosen(context, estimates)
    found: Meshing | None = context.notes[Meshing]
    return found


def leave_to_slabs(context: Context) -> None:
    """Note that the method of lines has failed on a problem."""
    context.notes[Meshing] = None
