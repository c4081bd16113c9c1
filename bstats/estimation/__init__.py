"""From sums to B, by Berre's method (berre.py) or by ours (shrunk/)."""
