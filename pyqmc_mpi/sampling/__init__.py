"""Walkers and their population, the proposals, and the Metropolis-Hastings accept step."""
