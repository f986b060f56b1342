"""Sparse least squares: static condensation in each cell, then nested dissection."""
