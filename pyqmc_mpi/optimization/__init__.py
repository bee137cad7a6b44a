"""Optimisation of the trial function: its parameters, their derivatives, and the optimisers."""
