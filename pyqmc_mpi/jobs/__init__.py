"""Answers that are made of several runs."""
