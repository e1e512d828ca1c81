"""From a finished run to the rivals and the analyses. Every input is read and checked before any work."""

import json
from dataclasses import dataclass, replace

import numpy as np

from phylo_core.data.alignment import Charset
from phylo_core.errors import InputError
from phylo_core.models.formatting import without_values
from phylo_core.trees.tree import stack
from search.fitting.profiles import has_profiles
from search.inference.lineages import NamedLineages
from search.setup import Setup
from search.variants import RECODINGS
from treesweep.inputs.constraints import set_of_taxa
from treesweep.inputs.dataset import LoadedData, build_dataset, load_columns, model_file_text, reload_dataset
from treesweep.inputs.sources import wrong_type
from treesweep.modelling import Modelling
from treesweep.options.commands import ANALYSES, RobustnessOptions
from treesweep.results.result import Result
from treesweep.runs.format_1 import with_frequencies_used
from treesweep.runs.identity import Identity, data_hashes, digest, genes_hash
from treesweep.runs.store import load_result

_MOST_RIVALS = 40
_USUAL_RECODINGS = ("RY", "Dayhoff6", "SR4")
_USUAL_MIXTURE = "LG+C20+G4"


@dataclass(frozen=True, eq=False)
class RobustnessPlan:
    options: RobustnessOptions
    result: Result
    lineages: NamedLineages
    base: Modelling
    rows: tuple[int, ...]
    """The rivals' among the run's trees, with the best first."""
    analyses: tuple[str, ...]
    genes: tuple[Charset, ...]
    left_out: tuple[tuple[str, int], ...]
    """Sets of taxa, each with its name."""
    models: tuple[tuple[str, Modelling], ...]
    recodings: tuple[str, ...]
    identity: Identity


def plan_robustness(options: RobustnessOptions) -> RobustnessPlan:
    result = _finished(options)
    lineages, loaded = result.lineages, _data(options, result)
    assert lineages is not None
    base = Modelling.of(loaded, clock=loaded.setup.clock)
    if any(model.beyond_kernel for model in loaded.data.models):
        raise InputError(
            "robustness cannot vary a run under +AC, +PATCH, +N1 or +N2; give one under a simpler model"
        )
    genes = loaded.setup.genes or loaded.setup.partitions
    if options.genes is not None:
        genes = tuple(loaded.columns.whole.read_partitions(options.genes, lambda _: False)[0])
    kinds = {patterns.alphabet.datatype for patterns in loaded.data.patterns}
    asked = [name for name in RECODINGS if name.lower() in (options.recodings or ())]
    for name in (own for own in asked if RECODINGS[own][0] not in kinds):
        raise InputError(
            f"--recoding {name} is for {RECODINGS[name][0]} data, and there are none; leave it out"
        )
    recodings = tuple(asked or (name for name in _USUAL_RECODINGS if RECODINGS[name][0] in kinds))
    left_out, models = _left_out(options, result, lineages), _models(options, base)
    lacking = {
        "genes": "there is only one gene; give --genes" * (len(genes) < 2),
        "taxa": "too few lineages would be left; give --without" * (not left_out),
        "models": "there is no further model; give -m or --pmsf" * (not models),
        "recoding": "there are no data of DNA or protein to recode" * (not recodings),
    }
    for name in (own for own in options.analyses or () if lacking.get(own)):
        raise InputError(f"--analysis {name}: {lacking[name]}")
    analyses = tuple(
        name for name in ANALYSES if name in (options.analyses or ANALYSES) and not lacking.get(name)
    )
    rows = _rivals(result, lineages, options.rivals)
    inputs = data_hashes(loaded.data) | {
        "run": digest(
            stack([result.trees[row] for row in rows])[0],
            loaded.setup.model,
            lineages.names,
            result.questions.alpha,
        ),
        "run_settings": digest(
            json.dumps([result.run["settings"], result.run["inputs"]], sort_keys=True, default=str)
        ),
        "gene_sites": genes_hash(genes),
        "further_models": digest([(own.loaded.setup.model, own.hashes()) for _, own in models]),
    }
    identity = Identity.of("robustness", options, inputs, analyses=analyses)
    return RobustnessPlan(
        options, result, lineages, base, rows, analyses, genes, left_out, models, recodings, identity
    )


def _finished(options: RobustnessOptions) -> Result:
    source = options.run
    if not isinstance(source, Result | str) and not hasattr(source, "__fspath__"):
        raise wrong_type(source, "a run", "its folder or its result")
    result = source if isinstance(source, Result) else load_result(str(source))
    name = result.folder or "the result"
    if result.partial:
        raise InputError(f"{name}: this run is not finished; resume it first")
    if "alignment" not in result.run.get("inputs", {}):
        raise InputError(f"{name} holds only tests; give the folder of the search or the evaluation itself")
    if options.search and result.findings.method == "evaluate":
        raise InputError(f"--search repeats a search, and {name} holds an evaluation; leave it out")
    if str(result.run["settings"].get("fixed_lengths")) == "True":
        raise InputError(
            f"{name} has fixed branch lengths, and every variant must fit its own; evaluate without them"
        )
    if len(result.ids) < 2:
        raise InputError(f"{name} has one tree, so there is no rival to compare; give a run with more")
    return result


def _data(options: RobustnessOptions, result: Result) -> LoadedData:
    wrong = f"this is not the alignment of {result.folder or 'the run'}"
    setup = result.findings.setup
    whole = load_columns(options.alignment, options)
    try:
        loaded = reload_dataset(whole, options, setup or _setup_of_format_1(result), in_given_order=not setup)
        if not setup:
            used = replace(loaded.setup, model=with_frequencies_used(loaded.data.models, result.model))
            loaded = reload_dataset(whole, options, used, in_given_order=True)
    except InputError as error:
        cause = str(error).partition(";")[0]
        raise InputError(f"{wrong}: {cause}; give the one that the run was made from") from None
    if data_hashes(loaded.data)["alignment"] != result.run["inputs"]["alignment"]:
        cause = "its sites" if loaded.data.taxa == result.trees[0].taxa else "its taxa"
        raise InputError(f"{wrong}: {cause} differ; give the one that the run was made from")
    return loaded


def _setup_of_format_1(result: Result) -> Setup:
    """The first release stored no setup, but its runs used every site, and had one data type."""
    sites, settings = result.sites, result.run["settings"]
    owner = np.searchsorted(sites.bounds, sites.site_patterns, "right") - 1
    partitions = tuple(
        Charset(name, np.flatnonzero(owner == k)) for k, name in enumerate(sites.partition_names)
    )
    model = without_values(result.model) if settings["model"] == "auto" else settings["model"]
    return Setup(partitions, model, clock=str(settings.get("clock")) == "True")


def _rivals(result: Result, lineages: NamedLineages, count: int) -> tuple[int, ...]:
    """Take the nearest rival, the best trees, and the best tree of each contested grouping.

    Rejected trees fill up the `count`, since a lead that looks safe may rest on one gene.
    """
    size, usual = len(result.confidence_set), lineages.groupings(result.trees[0])
    contested = [own.row for own in result.groupings if 0 < own.set_trees < size]
    assert result.assessment is not None
    rows = result.assessment.set_first.tolist()
    nearest = next((row for row in rows if lineages.groupings(result.trees[row]) != usual), 1)
    others = sorted({*rows[:count], *contested} - {0, nearest})
    return (0, nearest, *others[: max(_MOST_RIVALS, count) - 2])


def _left_out(
    options: RobustnessOptions, result: Result, lineages: NamedLineages
) -> tuple[tuple[str, int], ...]:
    taxa, named = result.trees[0].taxa, dict(zip(lineages.names, lineages.taxa, strict=True))
    least = 4 - lineages.rooted
    sets = [(name,) for name in lineages.names if len(lineages.names) > least]
    found = {}
    for words in (*sets, *(options.without or ())):
        tips = set_of_taxa(words, taxa, dict(result.findings.named_clades) | named, "--without")
        if not 0 < tips.bit_count() <= len(taxa) - least:
            raise InputError(f"--without {','.join(words)!r} must name some taxa, and leave at least {least}")
        found[", ".join(words)] = tips
    return tuple(found.items())


def _models(options: RobustnessOptions, base: Modelling) -> tuple[tuple[str, Modelling], ...]:
    """--pmsf is for each mixture that is given; if there is none, for the run's own or a usual one."""
    setup, found = base.loaded.setup, []
    plain = replace(setup, profiles=None, profile_source="", fit_weights=False)
    plain = replace(plain, definitions=model_file_text(options.model_file) or setup.definitions)
    pmsf = options.pmsf or options.guide_tree is not None
    given = [
        (text, build_dataset(base.loaded.columns, replace(plain, model=text)))
        for text in options.models or ()
    ]
    if pmsf and not any(has_profiles(model) for _, own in given for model in own.data.models):
        text = setup.model if any(map(has_profiles, base.problem.data.models)) else _USUAL_MIXTURE
        given.append((text, build_dataset(base.loaded.columns, replace(plain, model=text))))
    for text, loaded in given:
        profiles = pmsf and any(map(has_profiles, loaded.data.models))
        own = Modelling.of(
            loaded, clock=setup.clock, pmsf=profiles, guide_tree=options.guide_tree if profiles else None
        )
        if own.problem.rooted != base.problem.rooted or any(
            model.beyond_kernel for model in loaded.data.models
        ):
            raise InputError(
                f"-m {text[:60]}: robustness takes no model that moves the root or correlates the rates"
            )
        found.append((text + " as PMSF" * profiles, own))
    return tuple(found)
