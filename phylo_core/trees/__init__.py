"""Trees, batches of trees, their splits, and trees from distances."""
