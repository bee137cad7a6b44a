"""The derivatives of E_L and ln Psi with respect to the nuclei. derivatives.py has the outline."""
