"""A run whose evaluations the user makes: an `Optimizer`."""
