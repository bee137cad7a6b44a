"""States that an input names by spin, irrep and root, from CAS or selected CI."""
