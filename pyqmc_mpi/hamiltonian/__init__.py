"""The local energy: kinetic and Coulomb terms, and semilocal pseudopotentials with T-moves."""
