"""Our estimator: Berre's model of B, fitted so that few samples and a domain's edges do little harm.

Begin at estimator.py. The constants are in bstats/constants.py, and docs/refinements.md has what each step
gains.
"""
