# Water, as one of the systems of the benchmark of eleven QMC codes: Della Pia et al.,
# J. Chem. Phys. 163 (2025), doi:10.1063/5.0272974. docs/benchmark.md goes through it.
# Cost: about 20 core-minutes, as forecast by --check.
title: Water
seed: 1
system:
  units: angstrom
  ecp: ccecp
  atoms: |
    O
    H 1 0.958
    H 1 0.958 2 104.5
wavefunction:
  orbitals: {basis: ccecp-cc-pvtz, method: "lda,pz"}
stages:
  - optimize: {}
  - vmc: {}
  - dmc: {localization: determinant_tmoves, target_error: 3e-4}
