"""From the sums that each step stores to energies and other observables, with error bars."""
