"""The paragraph for a paper's methods section, and the works that it cites."""

import numpy as np

import treesweep
from phylo_core.models.formatting import without_values
from search.space.topologies import count_text
from treesweep.report import sentences
from treesweep.report.cells import counted, percent, shortened
from treesweep.results.result import Result

_WORKS = {
    "Bar-Hen & Kishino 2000": "Bar-Hen A, Kishino H (2000). Comparing the likelihood functions of "
    "phylogenetic trees. Ann Inst Statist Math 52:43–56.",
    "Felsenstein 1973": "Felsenstein J (1973). Maximum likelihood and minimum-steps methods for estimating "
    "evolutionary trees from data on discrete characters. Syst Zool 22:240–249.",
    "Kishino & Hasegawa 1989": "Kishino H, Hasegawa M (1989). Evaluation of the maximum likelihood "
    "estimate of the evolutionary tree topologies from DNA sequence data, and the branching order in "
    "Hominoidea. J Mol Evol 29:170–179.",
    "Kishino, Miyata & Hasegawa 1990": "Kishino H, Miyata T, Hasegawa M (1990). Maximum likelihood inference "
    "of protein phylogeny and the origin of chloroplasts. J Mol Evol 31:151–160.",
    "Saitou 1988": "Saitou N (1988). Property and efficiency of the maximum likelihood method for molecular "
    "phylogeny. J Mol Evol 27:261–273.",
    "Shimodaira 2002": "Shimodaira H (2002). An approximately unbiased test of phylogenetic tree selection. "
    "Syst Biol 51:492–508.",
    "Shimodaira & Hasegawa 1999": "Shimodaira H, Hasegawa M (1999). Multiple comparisons of log-likelihoods "
    "with applications to phylogenetic inference. Mol Biol Evol 16:1114–1116.",
    "Strimmer & Rambaut 2002": "Strimmer K, Rambaut A (2002). Inferring confidence sets of possibly "
    "misspecified gene trees. Proc R Soc Lond B 269:137–142.",
    "Tateno, Takezaki & Nei 1994": "Tateno Y, Takezaki N, Nei M (1994). Relative efficiencies of the "
    "maximum-likelihood, neighbor-joining, and maximum-parsimony methods when substitution rate varies with "
    "site. Mol Biol Evol 11:261–277.",
    "Wang et al. 2018": "Wang H-C, Minh BQ, Susko E, Roger AJ (2018). Modeling site heterogeneity with "
    "posterior mean site frequency profiles accelerates accurate phylogenomic estimation. "
    "Syst Biol 67:216–235.",
}


def methods(result: Result) -> tuple[str, list[str]]:
    """Return the paragraph, and its references."""
    text = " ".join([*_search(result), *_tests(result), *_further_tests(result)])
    return text, [reference for citation, reference in _WORKS.items() if citation in text]


def _search(result: Result) -> list[str]:
    findings, sites = result.findings, counted(result.sites.alignment_sites, "site")
    program = f"treesweep {result.run.get('version', treesweep.__version__)}"
    if findings.method == "test":
        return [
            f"The log-likelihoods of {counted(result.topologies, 'tree')} at {sites} were read by {program}."
        ]
    kind = "rooted" if findings.rooted else "unrooted"
    scored = counted(result.topologies, f"{kind} topology", f"{kind} topologies")
    how = {
        "exhaustive": f"An exhaustive search scored {scored}",
        "families": _families(result, kind),
        "star": f"Star decomposition (Saitou 1988) scored {scored}",
        "stepwise": f"Stepwise addition, followed by NNI and SPR rearrangements, scored {scored}",
        "evaluate": f"We scored {scored} that we supplied",
    }[findings.method]
    found = [
        f"Trees of {len(result.trees[0].taxa):,} taxa were compared by maximum likelihood (Felsenstein 1973) "
        f"on {sites} with {program}, under {_model(result)}."
    ]
    if screening := findings.screening:
        how += (
            f"; a screen chose {findings.fitted:,} to be fitted in full, and was audited by fitting "
            f"{screening.audited:,} of those that it dropped"
        )
    found += [*sentences.assumed(result), how + "."]
    if findings.limit == "simpler-model":
        found.append(
            "The search used the model's simpler special case, and the kept trees were refitted in full."
        )
    if result.partial:
        found.append("The run was stopped before it finished, so these results are partial and untested.")
    return found


def _families(result: Result, kind: str) -> str:
    families, space = result.findings.families, result.findings.space
    if families is None or space is None:
        return f"A search by families scored {result.topologies:,} {kind} topologies"
    return (
        f"Of {count_text(space)} {kind} topologies, {result.topologies:,} were scored. The others were "
        "dropped in families: lineages were added one at a time, and a partial tree was dropped with all "
        f"its descendants once it trailed a rival by {families.z:g} standard errors and some slack. If the "
        f"model is right, this loses the true tree with a chance below {families.budget:g}. The result was "
        "closed under nearest-neighbour interchanges"
    )


def _model(result: Result) -> str:
    """State it as it was given. The first release stored that only in its settings."""
    setup, given = result.findings.setup, result.run.get("settings", {}).get("model", "auto")
    asked = setup.model if setup else without_values(result.model) if given == "auto" else given
    names = sorted({shortened(text, 120) for text in asked.split(";")})
    text = f"the {names[0]} model" if len(names) == 1 else f"the models {', '.join(names)}"
    if str(given).endswith("auto"):
        text += ", chosen by BIC"
    if (partitions := len(setup.names if setup else result.sites.partition_names)) > 1:
        text += (
            f" in {partitions} partitions with {setup.lengths if setup else 'proportional'} branch lengths"
        )
    if result.findings.clock:
        text += " and a molecular clock"
    text += ", with parameters fitted for each kept tree" * bool(result.findings.tree_models)
    if setup and setup.profile_source:
        text += f". The site profiles (Wang et al. 2018) {setup.profile_source}"
    if setup and (setup.structure or any(own.datatype == "codon" for own in setup.partitions)):
        text += f". Each {'pair of bases' if setup.structure else 'codon'} counts as one site"
    return text


def _tests(result: Result) -> list[str]:
    if result.assessment is None or len(result.ids) == 1:
        return []
    questions, trees = result.questions, sentences.tested_trees(result)
    confidence, size = percent(1 - questions.alpha), counted(len(result.confidence_set), "tree")
    holds = f"holds at least {size}, as not all candidates were kept" if result.cut_short else f"holds {size}"
    holds += ", and no other topology can join it" * result.complete
    if not questions.replicates:
        return [
            f"We compared {trees} with the best by the normal approximation (Kishino & Hasegawa 1989). The "
            f"{confidence} confidence set, from a studentised form of the multiple comparisons of Bar-Hen & "
            f"Kishino 2000 with a Bonferroni correction for every candidate topology, {holds}."
        ]
    within = " in blocks of neighbouring sites" * bool(result.sites.in_blocks)
    within += f" within {sentences.strata(result)}" * (len(result.sites.partition_names) > 1)
    weighted = "" if np.isnan(result.p_wsh[0]) else ", their weighted forms,"
    found = [
        f"We compared {trees} by the approximately unbiased (AU) test (Shimodaira 2002), resampling site "
        f"log-likelihoods{within} (RELL; Kishino, Miyata & Hasegawa 1990) with {questions.replicates:,} "
        f"replicates at each of ten scales from 0.5 to 1.4. The {confidence} confidence set {holds}.",
        *_further_replicates(result),
        "We also computed the KH test (Kishino & Hasegawa 1989), the SH test (Shimodaira & Hasegawa 1999)"
        f"{weighted} and expected likelihood weights (Strimmer & Rambaut 2002), and made multiple "
        "comparisons with the best tree (Bar-Hen & Kishino 2000).",
    ]
    if result.twins:
        found.append("Trees whose site log-likelihoods all agreed to 0.001 were resampled as one.")
    return found


def _further_replicates(result: Result) -> list[str]:
    found = []
    if (most := result.replicates_au.max()) > result.questions.replicates:
        found.append(f"Trees near the level were given up to {most:,.0f} replicates.")
    if result.assessment and result.assessment.normal_replicates:
        found.append("All but the most influential site patterns entered the replicates as a normal sum.")
    return found


def _further_tests(result: Result) -> list[str]:
    findings, found = result.findings, []
    if result.homogeneity:
        over = f"a uniform sample of {len(findings.sample.lnl):,}" if findings.sample else "all"
        found.append(
            f"Homogeneity of the likelihoods was tested over {over} topologies (Bar-Hen & Kishino 2000)."
        )
    if result.clades or result.contrasts:
        found.append(
            "Clades and weighted sums of trees were tested by linear contrasts (Bar-Hen & Kishino 2000)."
        )
    if findings.branches:
        found.append(
            "Interior branches were tested against length zero by likelihood ratios, a test that is liberal "
            "under a wrong model (Tateno, Takezaki & Nei 1994)."
        )
    if findings.composition:
        found.append("Composition was tested by a likelihood ratio against the homogeneous model.")
    if findings.clock:
        found.append("The clock was tested by a likelihood ratio against the same tree unrooted.")
    return found
