"""Physics-informed neural networks, trained on a kernel norm of the residual.

State a `Problem`, call `solve`, and read the `Solution`.
"""

from kp_pinns.diagnostics import SolutionWarning
from kp_pinns.networks import MLP
from kp_pinns.norms import Norm
from kp_pinns.observations import DataFile
from kp_pinns.optimizers.adam import Adam
from kp_pinns.optimizers.gauss_newton import GaussNewton
from kp_pinns.optimizers.lbfgs import LBFGS
from kp_pinns.problem import Condition, Periodic, Problem, Unknown
from kp_pinns.solution import Solution
from kp_pinns.solver import solve

__all__ = [
    "LBFGS",
    "MLP",
    "Adam",
    "Condition",
    "DataFile",
    "GaussNewton",
    "Norm",
    "Periodic",
    "Problem",
    "Solution",
    "SolutionWarning",
    "Unknown",
    "solve",
]
