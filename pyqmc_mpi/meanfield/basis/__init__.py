"""Gaussian basis sets: PySCF's library, the choice among them, and their conversion."""
