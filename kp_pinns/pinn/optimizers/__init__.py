"""Optimisers of a flat weight vector. Each has public settings and a private, running `Descent`."""
