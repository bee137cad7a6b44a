"""The self-consistent field: PySCF's solvers, and the search for the lowest determinant."""
