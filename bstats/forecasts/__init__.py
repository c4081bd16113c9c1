"""From the fields in files to model states: what the files hold, what was asked for, and its values."""
