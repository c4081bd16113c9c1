"""Other people's files, one folder a format."""
