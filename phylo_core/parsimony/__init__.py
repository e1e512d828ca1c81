"""Parsimony: its costs, its scores, and where it puts the changes."""
