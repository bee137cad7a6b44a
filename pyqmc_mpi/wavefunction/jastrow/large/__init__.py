"""The Jastrow terms of a large system, with a particle in each lane. See single_precision/.

They have no features: the optimiser's derivatives and the forces use the terms beside this folder.
"""
