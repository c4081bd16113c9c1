"""From forecasts to sums that can be merged, in one pass."""
