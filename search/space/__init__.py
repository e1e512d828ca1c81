"""The topologies that a search may visit, and the moves between them."""
