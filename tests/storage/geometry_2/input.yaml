# Stopped in the DMC of its second step, whose walkers carry the sums for the forces.
seed: 1
compute: geometry
system:
  units: bohr
  atoms: [[H, 0, 0, -0.8], [H, 0, 0, 0.8]]
wavefunction:
  orbitals: {basis: 6-31g}
  jastrow: two_body
stages:
  - optimize: {walkers: 32, samples: 4000, iterations: 2}
  - dmc: {walkers: 16, timestep: 0.1, warmup: 100, steps: 600}
