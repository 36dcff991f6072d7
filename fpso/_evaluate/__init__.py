"""The user's problem as the swarm sees it: points of a box in, a value and a violation out."""
