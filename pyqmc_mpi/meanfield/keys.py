"""The keys of the input that an error about orbitals or pseudopotentials points to."""

ORBITALS_KEY = ("wavefunction", "orbitals")
ECP_KEY = ("system", "ecp")
