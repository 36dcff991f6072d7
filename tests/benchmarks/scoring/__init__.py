"""The suites, peers and bookkeeping behind `compare.py`."""
