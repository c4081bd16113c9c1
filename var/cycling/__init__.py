"""Assimilation day after day: the loop around the user's model, and the monitoring of its observations."""
