"""Scores of forecasts and of candidate B, and whether they differ significantly."""
