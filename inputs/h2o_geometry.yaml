# The equilibrium geometry of water. Measured: 0.9578 angstrom and 104.48 degrees.
# Cost: about 13 core-minutes, as forecast by --check.
title: Water, geometry
seed: 1
system: {xyz: water.xyz, ecp: ccecp}
compute: geometry
target_error: 4e-3 # bohr
