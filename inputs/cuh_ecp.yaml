# Copper hydride, a closed 3d shell, with pseudopotentials: 20 electrons.
# Cost: about 30 core-minutes.
title: CuH
seed: 1
system:
  units: angstrom
  ecp: ccecp
  atoms:
    - [Cu, 0, 0, 0]
    - [H, 0, 0, 1.463]
wavefunction:
  orbitals: {basis: ccecp-cc-pvtz, method: pbe0}
stages:
  - optimize: {}
  - vmc: {steps: 1000}
  - dmc: {timestep: [0.01, 0.005, 0.0025], target_error: 3e-3}
