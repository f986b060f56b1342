"""Points, scales and norms: a problem as a sum of squares."""

from kp_pinns.discretisation.cells.cell import Cell
from kp_pinns.discretisation.cells.chebyshev import modes, restate
from kp_pinns.discretisation.cells.factors import Factors
from kp_pinns.discretisation.cells.patchwork import Patchwork, Piece
from kp_pinns.discretisation.cells.rules import fitted, quadrature
from kp_pinns.discretisation.cells.system import RIDGE, Coefficients, Given, State, System
from kp_pinns.discretisation.cells.task import WORK_PER_SECOND, Meter, OutOfBudget, Task, folded
from kp_pinns.discretisation.checks import NOT_MET, residual_table, rms_residual, worst_residual
from kp_pinns.discretisation.estimates import Curve, Estimates, unknown_value, unknown_weight
from kp_pinns.discretisation.grids import Points, Site, between, grid_points
from kp_pinns.discretisation.loss import MOST_SOBOLEV_COORDINATES, Discretisation, discretise
from kp_pinns.discretisation.model import Model
from kp_pinns.discretisation.norms import Norm
from kp_pinns.discretisation.objective import Objective
from kp_pinns.discretisation.pointwise import linearised
from kp_pinns.discretisation.residuals import values_at
from kp_pinns.discretisation.scanning import (
    Features,
    find_features,
    jumping_coefficient,
    unjoined_materials,
)
from kp_pinns.discretisation.scattered import redrawn
from kp_pinns.discretisation.starting import Start
from kp_pinns.discretisation.structure import Structure, structure_of

__all__ = [
    "MOST_SOBOLEV_COORDINATES",
    "NOT_MET",
    "RIDGE",
    "WORK_PER_SECOND",
    "Cell",
    "Coefficients",
    "Curve",
    "Discretisation",
    "Estimates",
    "Factors",
    "Features",
    "Given",
    "Meter",
    "Model",
    "Norm",
    "Objective",
    "OutOfBudget",
    "Patchwork",
    "Piece",
    "Points",
    "Site",
    "Start",
    "State",
    "Structure",
    "System",
    "Task",
    "between",
    "discretise",
    "find_features",
    "fitted",
    "folded",
    "grid_points",
    "jumping_coefficient",
    "linearised",
    "modes",
    "quadrature",
    "redrawn",
    "residual_table",
    "restate",
    "rms_residual",
    "structure_of",
    "unjoined_materials",
    "unknown_value",
    "unknown_weight",
    "values_at",
    "worst_residual",
]
