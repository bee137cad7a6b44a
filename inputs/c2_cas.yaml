# C2 with the full valence active space, all optimised. Exact: -75.9265 hartree.
# Cost: about 8 core-minutes.
title: C2, CAS(8,8)
seed: 1
system:
  units: bohr
  atoms:
    - [C, 0, 0, -1.17405]
    - [C, 0, 0, 1.17405]
wavefunction:
  orbitals:
    basis: cc-pvtz
    method: casscf
    active_space: {electrons: 8, orbitals: 8}
stages:
  - optimize: {parameters: [jastrow, csf, orbitals]}
  - vmc: {}
  - dmc: {target_error: 2e-3}
