"""New members: the ETKF, and draws from B."""
