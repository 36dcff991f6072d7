"""What watches a run, and changes nothing of its result."""
