"""Finding, reading and writing files; one module a format."""
