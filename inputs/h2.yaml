# H2 at its equilibrium distance, where the exact energy is -1.174476 hartree.
# Cost: about 15 core-seconds.
title: H2
seed: 1
system:
  units: bohr
  atoms:
    - [H, 0, 0, -0.70055]
    - [H, 0, 0, 0.70055]
wavefunction:
  orbitals: {basis: cc-pvtz}
stages:
  - optimize: {}
  - vmc: {}
  - dmc: {timestep: [0.04, 0.02, 0.01], target_error: 1e-4}
