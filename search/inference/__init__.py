"""The tests on the trees that a search has found."""
