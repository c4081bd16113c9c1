"""Weather radar: the beam, volumes, superobservations, and what reflectivity tells."""
