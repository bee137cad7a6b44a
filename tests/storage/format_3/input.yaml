# Made the folder `run` beside it, which is stopped in the middle of DMC: see test_stored_formats.py.
title: A run of format version 3
seed: 1
system:
  units: bohr
  atoms:
    - [Li, 0, 0, 0]
    - [H, 0, 0, 3.015]
wavefunction:
  orbitals: {basis: 6-31g}
  jastrow: two_body
observables: {dipole: true, forward_time: 0.4, forces: true}
stages:
  - optimize: {walkers: 32, samples: 20000, iterations: 3}
  - vmc: {walkers: 64, warmup: 20, steps: 100}
  - dmc: {walkers: 32, timestep: 0.02, warmup: 50, steps: 400}
