"""Analyses made to show what B does."""
