"""From a run's stored state to its results. Nothing here starts MPI."""
