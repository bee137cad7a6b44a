# Methane, as one of the systems of the benchmark of eleven QMC codes: Della Pia et al.,
# J. Chem. Phys. 163 (2025), doi:10.1063/5.0272974. docs/benchmark.md goes through it.
# Cost: about 30 core-minutes, as forecast by --check.
title: Methane
seed: 1
system:
  units: angstrom
  ecp: ccecp
  atoms: |
    C
    H 1 1.088
    H 1 1.088 2 109.471
    H 1 1.088 2 109.471 3 120
    H 1 1.088 2 109.471 3 -120
wavefunction:
  orbitals: {basis: ccecp-cc-pvtz, method: "lda,pz"}
stages:
  - optimize: {}
  - vmc: {}
  - dmc: {localization: determinant_tmoves, target_error: 3e-4}
