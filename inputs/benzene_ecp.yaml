# Benzene with pseudopotentials: 30 electrons.
# Cost: about 30 core-minutes.
title: Benzene
seed: 1
system:
  units: angstrom
  ecp: ccecp
  atoms:
    - [C, 1.3915, 0, 0]
    - [C, 0.69575, 1.20507, 0]
    - [C, -0.69575, 1.20507, 0]
    - [C, -1.3915, 0, 0]
    - [C, -0.69575, -1.20507, 0]
    - [C, 0.69575, -1.20507, 0]
    - [H, 2.4715, 0, 0]
    - [H, 1.23575, 2.14038, 0]
    - [H, -1.23575, 2.14038, 0]
    - [H, -2.4715, 0, 0]
    - [H, -1.23575, -2.14038, 0]
    - [H, 1.23575, -2.14038, 0]
wavefunction:
  orbitals: {basis: ccecp-cc-pvtz, method: pbe0}
stages:
  - optimize: {}
  - vmc: {steps: 500}
  - dmc: {timestep: [0.04, 0.02, 0.01], target_error: 2e-3}
