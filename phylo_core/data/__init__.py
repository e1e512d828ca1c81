"""Alphabets, alignments, their site patterns, and what is awkward about them."""
