# Made the folder `run` beside it, which is stopped in the DMC of 1s2s: see test_stored_jobs.py.
title: An excitation of format version 1
seed: 1
compute: excitation
states: [{root: 2}]
system:
  units: bohr
  atoms: [[He, 0, 0, 0]]
wavefunction:
  orbitals: {basis: aug-cc-pvdz, selection: {determinants: 50}}
  jastrow: two_body
stages:
  - optimize: {walkers: 64, samples: 20000, iterations: 2}
  - dmc: {walkers: 32, timestep: 0.1, warmup: 100, steps: 300}
