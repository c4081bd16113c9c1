"""A B that its user shapes: edited, or prescribed from a few numbers."""
