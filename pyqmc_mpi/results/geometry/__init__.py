"""An equilibrium geometry and its errors, from the forces of a search's steps."""
