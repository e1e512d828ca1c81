"""The ways to search a space of trees."""
