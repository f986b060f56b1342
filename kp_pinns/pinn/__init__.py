"""The PINN: networks, their derivatives, collocation points, norms, optimisers and training."""

from kp_pinns.pinn.adaptation import Adaptation, AdaptationOptions
from kp_pinns.pinn.checks import NOT_MET, residual_table, rms_residual, worst_residual
from kp_pinns.pinn.collocation import Points
from kp_pinns.pinn.derivatives.nested import trainable
from kp_pinns.pinn.discretisation import (
    MOST_SOBOLEV_COORDINATES,
    Discretisation,
    TrainingState,
    discretise,
)
from kp_pinns.pinn.mlp import MLP, TanhNetwork
from kp_pinns.pinn.model import Model
from kp_pinns.pinn.modules import ModuleNetwork
from kp_pinns.pinn.norms import Norm
from kp_pinns.pinn.objective import Objective
from kp_pinns.pinn.optimizers.adam import Adam, AdamDescent
from kp_pinns.pinn.optimizers.base import Descent
from kp_pinns.pinn.optimizers.gauss_newton import DampedSolver, GaussNewton, memory_needed
from kp_pinns.pinn.optimizers.lbfgs import LBFGS, LBFGSDescent
from kp_pinns.pinn.residuals import values_at
from kp_pinns.pinn.scattered import redrawn
from kp_pinns.pinn.starting import Start
from kp_pinns.pinn.training import Optimizer, Training

__all__ = [
    "LBFGS",
    "MLP",
    "MOST_SOBOLEV_COORDINATES",
    "NOT_MET",
    "Adam",
    "AdamDescent",
    "Adaptation",
    "AdaptationOptions",
    "DampedSolver",
    "Descent",
    "Discretisation",
    "GaussNewton",
    "LBFGSDescent",
    "Model",
    "ModuleNetwork",
    "Norm",
    "Objective",
    "Optimizer",
    "Points",
    "Start",
    "TanhNetwork",
    "Training",
    "TrainingState",
    "discretise",
    "memory_needed",
    "redrawn",
    "residual_table",
    "rms_residual",
    "trainable",
    "values_at",
    "worst_residual",
]
