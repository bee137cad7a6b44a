"""Which electronic state an expansion is, worked out from its orbitals and their overlaps alone."""
