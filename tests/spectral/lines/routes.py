"""The one look that these tests take inside a solution."""

from kp_pinns.solution import report_of
from kp_pinns.spectral.grids import Grid


def was_stepped(solution):
    """Say whether the whole answer came from the method of lines."""
    polynomials = report_of(solution).predictor.model.polynomials
    return bool(polynomials) and all(isinstance(slab.cells, Grid) for slab in polynomials.slabs)


def was_stepped_on_elements(solution):
    """Say whether it all came from the method of lines on spectral elements, as on a shape."""
    polynomials = report_of(solution).predictor.model.polynomials
    return bool(polynomials) and all(
        not isinstance(slab.cells, Grid) and slab.cells[0].full for slab in polynomials.slabs
    )
