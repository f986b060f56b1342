"""Initial-value problems on a box, by the method of lines: splines and Radau's steps."""
