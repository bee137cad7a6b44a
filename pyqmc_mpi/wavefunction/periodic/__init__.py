"""What a wave function needs in a cell: nearest images, plane waves and splines."""
