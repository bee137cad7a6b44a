# The water-methane dimer of the benchmark of eleven QMC codes: Della Pia et al.,
# J. Chem. Phys. 163 (2025), doi:10.1063/5.0272974. docs/benchmark.md goes through it.
# Cost: about 1.6 core-hours, as forecast by --check.
title: Water and methane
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
    O 1 3.6274 2 115.65 3 -116.22
    H 6 0.958 1 161.34 2 51.1
    H 6 0.958 7 104.5 1 -135.6
wavefunction:
  orbitals: {basis: ccecp-cc-pvtz, method: "lda,pz"}
stages:
  - optimize: {}
  - vmc: {}
  - dmc: {localization: determinant_tmoves, target_error: 5e-4}
