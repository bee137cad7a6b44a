"""Long runs that check the physics: `make validate`."""
