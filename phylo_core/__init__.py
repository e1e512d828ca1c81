"""Alignments, trees, file formats, models, likelihood, statistics and simulation."""
