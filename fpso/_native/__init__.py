"""Running a step in machine code. This needs numba only for a stage that is yet to be compiled."""
