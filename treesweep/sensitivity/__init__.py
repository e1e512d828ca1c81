"""`treesweep robustness`: whether a run's answer survives other genes, sites, taxa and models."""
