"""Files of observations, one module a format."""
