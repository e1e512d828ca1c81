"""Substitution models: what they are, how they are written, and what the kernel needs of them."""

from phylo_core.models.formatting import format_models
from phylo_core.models.model import Model, Models
from phylo_core.models.parsing import parse_model, parse_models

__all__ = ["Model", "Models", "format_models", "parse_model", "parse_models"]
