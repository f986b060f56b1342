"""What a user states: the problem, its conditions and unknowns, and their names and formulas."""

from kp_pinns.problem.conditions import Condition, Continuous, Periodic
from kp_pinns.problem.conflicts import check_conflicts, independent_rows
from kp_pinns.problem.constraints import Join
from kp_pinns.problem.domain import ANY_MATERIAL, Geometry
from kp_pinns.problem.estimates import (
    Estimates,
    Interpolant,
    curve_arguments,
    unknown_value,
    unknown_weight,
)
from kp_pinns.problem.formulas import constants, evaluate
from kp_pinns.problem.guesses import Guess
from kp_pinns.problem.index import HIGH_INDEX, differentiations
from kp_pinns.problem.jumps import Event, Jump
from kp_pinns.problem.linearisation import Evaluation, Linearisation, Lineariser, fixed_arguments
from kp_pinns.problem.materials import Piecewise
from kp_pinns.problem.names import (
    Derivative,
    Formula,
    Function,
    Integral,
    Vocabulary,
    with_arguments,
)
from kp_pinns.problem.probing import Prober, off_poles
from kp_pinns.problem.scaling import field_scales, residual_scales
from kp_pinns.problem.statement import Problem, Statement, check_shared, stack_points
from kp_pinns.problem.structure import Structure, structure_of
from kp_pinns.problem.terms import (
    MAX_POINTS,
    Axes,
    Term,
    bare_term,
    check_size,
    grid_points,
    observed_terms,
    sample_of,
)
from kp_pinns.problem.tracing import tracing
from kp_pinns.problem.unknowns import Unknown, UnknownFunction

__all__ = [
    "ANY_MATERIAL",
    "HIGH_INDEX",
    "MAX_POINTS",
    "Axes",
    "Condition",
    "Continuous",
    "Derivative",
    "Estimates",
    "Evaluation",
    "Event",
    "Formula",
    "Function",
    "Geometry",
    "Guess",
    "Integral",
    "Interpolant",
    "Join",
    "Jump",
    "Linearisation",
    "Lineariser",
    "Periodic",
    "Piecewise",
    "Prober",
    "Problem",
    "Statement",
    "Structure",
    "Term",
    "Unknown",
    "UnknownFunction",
    "Vocabulary",
    "bare_term",
    "check_conflicts",
    "check_shared",
    "check_size",
    "constants",
    "curve_arguments",
    "differentiations",
    "evaluate",
    "field_scales",
    "fixed_arguments",
    "grid_points",
    "independent_rows",
    "observed_terms",
    "off_poles",
    "residual_scales",
    "sample_of",
    "stack_points",
    "structure_of",
    "tracing",
    "unknown_value",
    "unknown_weight",
    "with_arguments",
]
