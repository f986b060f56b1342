"""An adaptive least-squares spectral-element solver. `docs/spectral.md` gives the method."""

from kp_pinns.spectral.accuracy import ForwardSolver, Solver, passes
from kp_pinns.spectral.basis import modes
from kp_pinns.spectral.context import Context
from kp_pinns.spectral.estimation import Answer, Meshes, distance, estimated
from kp_pinns.spectral.features import (
    Features,
    Scanner,
    find_features,
    jumping_coefficient,
    unjoined_materials,
)
from kp_pinns.spectral.forward_solve import forward, ridge_for
from kp_pinns.spectral.lines.choice import meshing_for
from kp_pinns.spectral.mesh import Cell
from kp_pinns.spectral.newton import Unsolved
from kp_pinns.spectral.polynomials import Jets, PiecewisePolynomial, Slab
from kp_pinns.spectral.refinement import enriched
from kp_pinns.spectral.settings import settings_for
from kp_pinns.spectral.storage import restore_cells, store_cells
from kp_pinns.spectral.sums import Sum, whole_cells
from kp_pinns.spectral.sweeps import Sweep, sweep
from kp_pinns.spectral.system import RIDGE, Inputs

__all__ = [
    "RIDGE",
    "Answer",
    "Cell",
    "Context",
    "Features",
    "ForwardSolver",
    "Inputs",
    "Jets",
    "Meshes",
    "PiecewisePolynomial",
    "Scanner",
    "Slab",
    "Solver",
    "Sum",
    "Sweep",
    "Unsolved",
    "distance",
    "enriched",
    "estimated",
    "find_features",
    "forward",
    "jumping_coefficient",
    "meshing_for",
    "modes",
    "passes",
    "restore_cells",
    "ridge_for",
    "settings_for",
    "store_cells",
    "sweep",
    "unjoined_materials",
    "whole_cells",
]
