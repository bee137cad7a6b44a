"""Fingerprints, statistical checks and accuracy benchmarks: see docs/validation.md."""
