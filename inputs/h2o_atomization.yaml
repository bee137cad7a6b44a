# The energy that splits water into atoms. Exact: 0.371 hartree.
# Cost: about 4 core-minutes, as forecast by --check.
title: Water, atomisation
seed: 1
system: {xyz: water.xyz, ecp: ccecp}
compute: atomization
target_error: 1e-3
