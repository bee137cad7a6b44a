# Made the folder `run` beside it, which is stopped in the DMC of H2: see test_stored_jobs.py.
title: An energy difference of format version 1
seed: 1
compute: atomization
system:
  units: bohr
  atoms:
    - [H, 0, 0, 0]
    - [H, 0, 0, 1.4011]
wavefunction:
  orbitals: {basis: cc-pvdz}
  jastrow: two_body
stages:
  - dmc: {walkers: 32, timestep: [0.1, 0.05], warmup: 100, steps: 300}
