"""Sums of determinants: CAS, selected CI and named states, and their CSFs."""
