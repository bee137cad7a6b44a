# The interaction energy of two waters with a hydrogen bond, which is about -5 kcal/mol.
# Cost: about 80 core-minutes, as forecast by --check.
title: Water dimer, interaction
seed: 1
system:
  units: angstrom
  ecp: ccecp
  atoms: |
    O
    H 1 0.958
    H 1 0.964 2 104.9
    O 1 2.91 2 110.0 3 0
    H 4 0.959 1 110.0 2 122.0
    H 4 0.959 1 110.0 2 -122.0
compute: interaction
target_error: 5e-4
