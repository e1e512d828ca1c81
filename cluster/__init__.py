"""Executors, the wire format, the journal and job submission."""
