"""The one definition of the algorithm, and the compiled loop made of the same formulas."""
