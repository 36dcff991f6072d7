"""The stages for several objectives.

`evolution`, with `breeding` and `variation`, is the default's proposer, and `flight` has the stages
of SMPSO. Both keep their front by an `archive`.
"""
