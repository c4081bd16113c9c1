"""Maps of sigma_b and local length-scales from an ensemble, and reading such maps."""
