"""What a wave function needs in a cell: nearest images, its orbitals, and complex determinants."""
