"""Driving a search under each kind of schedule."""
