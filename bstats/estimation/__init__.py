"""From forecasts to B, in one pass over mergeable sums."""
