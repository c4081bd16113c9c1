"""Observations: reading, screening and their operators."""
