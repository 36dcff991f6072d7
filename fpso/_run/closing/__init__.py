"""The evaluations that follow a search: the polish, and the estimate of a noisy value."""

# The number of the best draws that a noisy run keeps.
ELITE = 64
# The fewest evaluations that give a standard error.
LEAST_RESERVE = 2
# The share of a time limit that the search gets.
SEARCH_TIME = 0.8
