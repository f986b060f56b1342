"""Physics-informed neural networks, trained on a kernel norm of the residual.

Put `KernelLoss` in a PINN of your own. Or state a `Problem`, call `solve`, and read the `Solution`.
"""

from kp_pinns.comparison import compare
from kp_pinns.discretisation import Norm
from kp_pinns.losses import KernelLoss
from kp_pinns.networks import MLP
from kp_pinns.observations import DataFile, Measurements, Table
from kp_pinns.problem import (
    Ball,
    Box,
    Condition,
    Continuous,
    Integral,
    Periodic,
    Piecewise,
    Polygon,
    Problem,
    Unknown,
    UnknownFunction,
)
from kp_pinns.solution import Solution, SolutionWarning
from kp_pinns.solver import solve, solve_together
from kp_pinns.training import LBFGS, Adam, GaussNewton
from kp_pinns.trials import Comparison

__all__ = [
    "LBFGS",
    "MLP",
    "Adam",
    "Ball",
    "Box",
    "Comparison",
    "Condition",
    "Continuous",
    "DataFile",
    "GaussNewton",
    "Integral",
    "KernelLoss",
    "Measurements",
    "Norm",
    "Periodic",
    "Piecewise",
    "Polygon",
    "Problem",
    "Solution",
    "SolutionWarning",
    "Table",
    "Unknown",
    "UnknownFunction",
    "compare",
    "solve",
    "solve_together",
]
