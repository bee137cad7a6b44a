# Water's vertical ionisation energy. Selected CI gives 12.77 eV.
# Cost: about 4 core-minutes, as forecast by --check.
title: Water, ionisation
seed: 1
system: {xyz: water.xyz, ecp: ccecp}
compute: ionization
target_error: 1e-3
