"""The search for the lowest determinant of a given spin, from the solution of a plain SCF."""
