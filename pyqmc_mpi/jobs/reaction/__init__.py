"""An energy difference as one job: its species, their inputs, and the sharing of the effort."""
