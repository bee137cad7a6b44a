"""The search for an equilibrium geometry as one job: Newton steps, each an ordinary run."""
