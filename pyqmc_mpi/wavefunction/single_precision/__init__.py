"""The kernels of a large system: one walker at a time, and in single precision but for its inverse.

The lanes run along the orbitals, the shells or the particles. Each walker then skips what is far
from its own electron, and the data that a move needs stay in the cache.
"""
