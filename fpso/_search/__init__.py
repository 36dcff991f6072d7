"""The search as a pure state machine: `ask` hands out trials, and `tell` takes their scores."""
