# The electron gas at Gamma. Its fixed-node energy is -0.07866 hartree per electron.
# Cost: about 10 core-minutes, as forecast by --check.
title: Electron gas, rs = 5
seed: 1
system:
  electron_gas: {electrons: 54, rs: 5}
target_error: 1e-3
