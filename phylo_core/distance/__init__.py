"""Distances between pairs of sequences, their sampling errors, and the test of a branch built on them."""
