"""Variational Monte Carlo: samples Psi^2. driver.py has the algorithm."""
