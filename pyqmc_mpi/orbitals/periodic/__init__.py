"""The orbitals of a solid: its supercell, the periodic SCF, and their splines."""
