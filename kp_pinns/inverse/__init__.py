"""Fits of unknown constants and functions, by least squares on the solved equation."""

from kp_pinns.inverse.identifiability import rank_test
from kp_pinns.inverse.marginal_likelihood import LEAST_FREEDOM, averaged_factor
from kp_pinns.inverse.sensitivities import linearised
from kp_pinns.inverse.solver import FitAnswer, FitSolver

__all__ = ["LEAST_FREEDOM", "FitAnswer", "FitSolver", "averaged_factor", "linearised", "rank_test"]
