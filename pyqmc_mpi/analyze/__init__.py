"""The analysis command: summaries, reports and energy differences. Nothing here starts MPI."""
