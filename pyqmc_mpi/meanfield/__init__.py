"""One determinant: the SCF of molecules and of crystals, and the state that it describes."""
