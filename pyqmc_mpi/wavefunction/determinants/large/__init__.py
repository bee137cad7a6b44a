"""One large determinant, with its matrices kept apart for each walker."""
