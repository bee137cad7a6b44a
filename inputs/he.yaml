# The helium atom, whose exact energy is -2.903724 hartree.
# Cost: about 10 core-seconds.
title: He
seed: 1
system:
  units: bohr
  atoms:
    - [He, 0, 0, 0]
wavefunction:
  orbitals: {basis: cc-pvtz}
stages:
  - optimize: {}
  - vmc: {}
  - dmc: {timestep: 0.02, steps: 5000}
