"""The orbitals of a solid: the periodic SCF, what it cannot do, and the splines of its bands."""
