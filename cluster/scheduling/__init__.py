"""Runs each phase on a pool of workers: cuts it into batches, and counts each batch once."""
