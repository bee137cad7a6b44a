# Li2 with the wave function of Umrigar, Nightingale and Runge (1993).
# Cost: about 25 core-seconds.
title: Li2 of Umrigar, Nightingale and Runge
seed: 1
system:
  units: bohr
  atoms:
    - [Li, 0, 0, -2.5255]
    - [Li, 0, 0, 2.5255]
wavefunction:
  orbitals:
    slater:
      functions:
        - {atom: 1, type: 1s, zeta: 3.579103}
        - {atom: 1, type: 1s, zeta: 2.338523}
        - {atom: 1, type: 2s, zeta: 0.707563}
        - {atom: 1, type: 2pz, zeta: 0.532615}
        - {atom: 2, type: 1s, zeta: 3.579103}
        - {atom: 2, type: 1s, zeta: 2.338523}
        - {atom: 2, type: 2s, zeta: 0.707563}
        - {atom: 2, type: 2pz, zeta: 0.532615}
      up:
        - [0.606630, 1, 0, 0.061592, 0.606630, 1, 0, -0.061592]
        - [0.603086, 1, 0, 0.002946, -0.603086, -1, 0, 0.002946]
        - [0.104957, 0, 1, 0.305729, 0.104957, 0, 1, -0.305729]
  jastrow:
    electron_electron: {scale: 0.821683, order: 1}
stages:
  - vmc: {walkers: 512, steps: 4000}
  - dmc: {walkers: 1024, timestep: 0.01, steps: 20000}
