# C2 with one determinant and optimised orbitals. Exact: -75.9265 hartree.
# Cost: about 6 core-minutes.
title: C2, one determinant
seed: 1
system:
  units: bohr
  atoms:
    - [C, 0, 0, -1.17405]
    - [C, 0, 0, 1.17405]
wavefunction:
  orbitals: {basis: cc-pvtz}
stages:
  - optimize: {parameters: [jastrow, orbitals]}
  - vmc: {}
  - dmc: {target_error: 1.5e-3}
