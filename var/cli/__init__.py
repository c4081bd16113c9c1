"""The commands that ``var`` adds to ``bstats``."""
