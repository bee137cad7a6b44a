# Water with all its electrons. The fixed-node energy is near -76.421 hartree.
# Cost: about 10 core-minutes.
title: Water
seed: 1
system:
  units: bohr
  atoms:
    - [O, 0, 0, 0]
    - [H, 0, 1.4308, 1.1079]
    - [H, 0, -1.4308, 1.1079]
wavefunction:
  orbitals: {basis: cc-pvqz}
stages:
  - optimize: {}
  - vmc: {}
  - dmc: {target_error: 1e-3}
