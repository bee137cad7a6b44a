# The DMC forces on the nuclei of water.
# Cost: about 5 core-minutes, as forecast by --check.
title: Water, forces
seed: 1
system: {xyz: water.xyz, ecp: ccecp}
compute: forces
target_error: 1e-3 # hartree/bohr
