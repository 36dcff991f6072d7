"""A run: the loop that drives a search, with the clock, the workers, the signals and the files."""
