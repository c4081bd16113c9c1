"""Functions from B to labelled arrays."""
