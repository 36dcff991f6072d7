"""The immutable records and the random keys that every other layer is written in."""
