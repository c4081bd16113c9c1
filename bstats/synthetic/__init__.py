"""Synthetic ensembles whose statistics are known."""
