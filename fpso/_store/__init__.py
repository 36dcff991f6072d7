"""The files of a run: its checkpoint and its log. They save a state, and never change it."""
