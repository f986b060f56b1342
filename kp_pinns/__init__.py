"""A kernel-norm loss for physics-informed neural networks, a fair test of it, and its referee.

`KernelLoss` takes the place of the mean square in a PINN of your own. `compare` says whether that
helps on your `Problem`. `solve` gives a trusted `Solution`, mostly by least-squares spectral
elements, with an estimate of its error.
"""

from kp_pinns.comparison import compare
from kp_pinns.geometry import Ball, Box, Polygon
from kp_pinns.losses.kernel_loss import KernelLoss
from kp_pinns.observations import DataFile, Measurements, Table
from kp_pinns.pinn import LBFGS, MLP, Adam, GaussNewton, Norm
from kp_pinns.problem import (
    Condition,
    Continuous,
    Integral,
    Jump,
    Periodic,
    Piecewise,
    Problem,
    Unknown,
    UnknownFunction,
)
from kp_pinns.solution import Solution, SolutionWarning
from kp_pinns.solver import solve, solve_together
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
    "Jump",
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
