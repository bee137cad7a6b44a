"""From the content of another program's file to orbitals that are checked and ready for use."""
