"""The workers of a run: their tasks, their reports, and recovery from their deaths."""
