"""The likelihood of trees, the fitting of models, and ancestral states."""
