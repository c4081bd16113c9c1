"""Twin experiments with a member left out, which choose how far to trust classes, maps and ensembles."""
