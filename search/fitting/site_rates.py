"""How fast each site evolves, by which the fastest can be left out."""

from dataclasses import replace

import numpy as np

from phylo_core.arrays import Floats
from phylo_core.data.patterns import Patterns
from phylo_core.likelihood.likelihood import partition_lnl
from phylo_core.models import Model
from phylo_core.models.model import Parameter, SiteRates
from phylo_core.trees.batch import TreeBatch
from search.fitting.profiles import posterior_means


def pattern_rates(patterns: Patterns, model: Model, tree: TreeBatch) -> Floats:
    """Return each pattern's posterior mean rate. A model that has one rate for all sites is given a gamma."""
    if model.site_rates.classes == 1:
        model = replace(model, site_rates=SiteRates(4, Parameter((1.0,))))
    (rates, shares), paired = model.rate_classes, bool(model.mixture and model.mixture.paired)
    if paired:
        rates = (
            np.prod(model.class_values(), axis=0) / model.class_values()[1].sum(axis=1, keepdims=True)
        ).sum(axis=1)
        lnl = [partition_lnl(patterns, model, tree, k) for k in range(len(rates))]
    else:
        plain = replace(model, site_rates=SiteRates(), variable_only=False)
        alone = (replace(plain, partition_rate=Parameter((max(rate, 1e-12),))) for rate in rates.tolist())
        lnl = [
            partition_lnl(patterns, own, tree) + np.log(share)
            for own, share in zip(alone, shares, strict=True)
        ]
    return posterior_means(np.array(lnl), rates)
