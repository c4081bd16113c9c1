"""Figures of increments and scores."""
