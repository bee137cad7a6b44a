"""Geometries as XYZ, Z-matrices, POSCAR and CIF. Imports no MPI, PySCF or Numba."""
