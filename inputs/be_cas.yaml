# Be with the near-degenerate 2p configurations. Exact: -14.667356 hartree.
# Cost: about 2 core-minutes.
title: Be, CAS(2,4)
seed: 1
system:
  units: bohr
  atoms:
    - [Be, 0, 0, 0]
wavefunction:
  orbitals:
    basis: cc-pvqz
    method: casscf
    active_space: {electrons: 2, orbitals: 4}
stages:
  - optimize: {parameters: [jastrow, csf]}
  - vmc: {}
  - dmc: {target_error: 1.5e-4}
