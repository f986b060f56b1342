"""Multi-indices, Taylor series, nested autograd and Chebyshev polynomials on an interval."""

from kp_pinns.calculus.algebra import (
    Algebra,
    Index,
    Operator,
    Rule,
    algebra_of,
    single,
    tanh_rules,
    up_to,
)
from kp_pinns.calculus.autograd import differentiator, one_lower
from kp_pinns.calculus.chebyshev import nodes, table
from kp_pinns.calculus.series import Series

__all__ = [
    "Algebra",
    "Index",
    "Operator",
    "Rule",
    "Series",
    "algebra_of",
    "differentiator",
    "nodes",
    "one_lower",
    "single",
    "table",
    "tanh_rules",
    "up_to",
]
