"""Other programs' geometries, orbitals and pseudopotentials. A reader returns plain data."""
