"""ALADIN's and AROME's FA files."""
