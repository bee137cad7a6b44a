"""What the tests, the validation and the benchmarks share."""
