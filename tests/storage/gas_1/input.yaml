# Made the folder `run` beside it, which is stopped in its second twist: see test_stored_jobs.py.
title: The electron gas at two twists, of format version 1
seed: 1
system:
  electron_gas: {electrons: 2, rs: 2}
  twists: [[0, 0, 0], [0.1, 0, 0]]
stages:
  - optimize: {walkers: 64, samples: 20000, iterations: 3}
  - dmc: {walkers: 128, timestep: 0.1, warmup: 100, steps: 300}
