"""The orbitals of a large determinant, which are summed in single precision."""
