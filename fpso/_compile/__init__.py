"""Making machine code of a stage. This is the only folder that knows numba and LLVM.

`formats` and `units` import neither, and are all that a run of built-in stages needs.
"""
