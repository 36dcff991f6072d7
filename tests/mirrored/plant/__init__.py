"""A user's package, for script.py to change."""
