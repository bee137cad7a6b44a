"""From an input to stages and results: planning, resuming, stopping, and the log."""
