"""Tree spaces and search strategies, which hand their batches to an executor."""
