"""Our own files, with their versions."""
