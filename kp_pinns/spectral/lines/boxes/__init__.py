"""Space as a tensor grid of splines, for a box of one material."""
