"""Initial-value problems of ordinary equations, by collocation at Radau's points."""
