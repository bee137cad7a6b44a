# Ne with all its electrons. The fixed-node energy is near -128.923 hartree.
# Cost: about 4 core-minutes.
title: Ne
seed: 1
system:
  units: bohr
  atoms:
    - [Ne, 0, 0, 0]
wavefunction:
  orbitals: {basis: cc-pvqz}
stages:
  - optimize: {}
  - vmc: {steps: 4000}
  - dmc: {target_error: 1.5e-3}
