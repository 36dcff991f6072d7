"""The compiled loop, native objectives, and when a run moves to them."""
