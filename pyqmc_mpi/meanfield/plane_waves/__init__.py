"""Kohn-Sham bands of a crystal in plane waves, for the semilocal pseudopotentials that QMC uses."""
