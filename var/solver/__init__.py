"""The cost function, its terms and its minimiser."""
