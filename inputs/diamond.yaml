# Diamond in a supercell of 16 atoms, averaged over twists. The energy is that of the supercell.
# Cost: about 9 core-hours, as forecast by --check.
title: Diamond
seed: 1
system:
  units: angstrom
  lattice: [[0, 1.785, 1.785], [1.785, 0, 1.785], [1.785, 1.785, 0]]
  atoms:
    - [C, 0, 0, 0]
    - [C, 0.8925, 0.8925, 0.8925]
  ecp: ccecp
  supercell: [2, 2, 2]
  twists: {grid: [2, 2, 2]}
wavefunction:
  orbitals: {basis: ccecp-cc-pvdz}
target_error: 3e-3
