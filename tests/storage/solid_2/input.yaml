# Made the folder `run` beside it, which is stopped in its second twist: see test_stored_jobs.py.
title: A solid at two twists, with hybrid orbitals in checkpoint format 4
seed: 1
system:
  units: bohr
  lattice: [[3.77945227, 0, 0], [0, 3.77945227, 0], [0, 0, 3.77945227]]
  atoms:
    - [H, 0, 0, 0]
    - [H, 1.889726135, 1.889726135, 1.889726135]
  twists: [[0, 0, 0], [0.1, 0, 0]]
wavefunction:
  orbitals: {basis: ccecp-cc-pvdz, spline_form: hybrid, spline_spacing: 0.4}
observables: {structure_factor: true, forward_time: 0}
stages:
  - optimize: {walkers: 64, samples: 20000, iterations: 3}
  - dmc: {walkers: 128, timestep: 0.05, warmup: 100, steps: 300}
