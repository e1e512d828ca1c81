"""The types that the public functions return."""
