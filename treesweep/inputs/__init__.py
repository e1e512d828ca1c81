"""Reads and checks what the user gives: the alignment, partitions, trees, a constraint, an outgroup."""
