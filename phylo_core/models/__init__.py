"""Substitution models: what they are, how they are written, and what the kernel needs of them."""

from phylo_core.models.model import Model, Models
from phylo_core.models.syntax import parse_model, parse_models, spell

__all__ = ["Model", "Models", "parse_model", "parse_models", "spell"]
