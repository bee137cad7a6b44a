"""What the VMC, DMC and optimisation drivers share: a Markov chain on a population of walkers."""
