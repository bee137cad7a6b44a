"""The trial function Psi = exp(J) D: basis functions, orbitals, determinants and Jastrow terms."""
