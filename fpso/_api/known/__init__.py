"""Earlier results, as the argument `known=` gives them.

`sources` and `tables` read each form of it into `entries`, which are still in the user's terms.
`points` finds an entry's position, `outputs` judges a program's by its present goal, and `records`
makes the records that a run starts from.
"""

from fpso._api.known.records import known_of

__all__ = ["known_of"]
