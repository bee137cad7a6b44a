# Water's lowest triplet and singlet. The QUEST database has 7.297 and 7.672 eV.
# Cost: about 9 core-minutes, as forecast by --check.
title: Water, excitations
seed: 1
system: {xyz: water.xyz, ecp: ccecp}
compute: excitation
states: [{spin: 2, irrep: B1}, {irrep: B1}]
target_error: 1.5e-3
