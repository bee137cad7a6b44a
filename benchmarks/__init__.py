"""Speed, beside the peers and against the machine: `make bench`. Run on a quiet machine."""
