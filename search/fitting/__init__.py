"""The phases that fit branch lengths and models."""
