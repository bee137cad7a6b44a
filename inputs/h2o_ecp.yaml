# Water with pseudopotentials. With no stages, the program makes every choice.
# Cost: about 2 core-minutes.
system: {xyz: water.xyz, ecp: ccecp}
target_error: 1e-3
