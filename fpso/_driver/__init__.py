"""The one loop that has effects: the clock, the executor, observers and files."""
