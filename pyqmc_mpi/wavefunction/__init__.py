"""The trial function Psi = exp(J) D: orbitals, the antisymmetric part D, and Jastrow terms."""
