"""Fixed-node diffusion Monte Carlo. driver.py has the algorithm, and propagator.py one step."""
