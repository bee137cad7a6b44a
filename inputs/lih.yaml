# LiH, whose exact energy is -8.070548 hartree.
# Cost: about 20 core-seconds.
title: LiH
seed: 1
system:
  units: bohr
  atoms:
    - [Li, 0, 0, 0]
    - [H, 0, 0, 3.015]
wavefunction:
  orbitals: {basis: cc-pvtz}
stages:
  - optimize: {}
  - vmc: {}
  - dmc: {timestep: 0.02, target_error: 2e-4}
