"""The method of lines: Radau's collocation in time, over a discretisation of space alone.

`space.py` says what the steps need of space. `boxes/` gives them that with splines, and `shapes/`
with spectral elements.
"""
