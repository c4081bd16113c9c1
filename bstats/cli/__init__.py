"""Commands and the recipe runner."""
