"""The evaluations that follow a search: the polish, and the estimate of a noisy value."""
