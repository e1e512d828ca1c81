"""The likelihood of one partition under any model, whether or not the kernel can score that model alone."""

from phylo_core.arrays import Floats
from phylo_core.data.patterns import Patterns
from phylo_core.likelihood.composition import composition_gradient, composition_pattern_lnl
from phylo_core.likelihood.correlated import correlated_gradient, correlated_site_lnl
from phylo_core.likelihood.gradients import Gradient, kernel_gradient
from phylo_core.likelihood.likelihood import partition_lnl
from phylo_core.models import Model
from phylo_core.trees.batch import TreeBatch


def gradient(patterns: Patterns, model: Model, tree: TreeBatch, span: range, information: bool) -> Gradient:
    """Return the gradient of one tree over one of the `pattern_spans`."""
    if model.site_rates.correlated:
        return correlated_gradient(patterns, model, tree, information)
    return (composition_gradient if model.composition else kernel_gradient)(
        patterns, model, tree, span, information
    )


def column_lnl(patterns: Patterns, model: Model, tree: TreeBatch) -> Floats:
    """Return a log-likelihood for each pattern or, where rates are correlated, for each site."""
    if model.site_rates.correlated:
        return correlated_site_lnl(patterns, model, tree)
    return (composition_pattern_lnl if model.composition else partition_lnl)(patterns, model, tree)
