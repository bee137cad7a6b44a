"""Slater determinants, one or many, as the antisymmetric part. form.py is the way in."""
