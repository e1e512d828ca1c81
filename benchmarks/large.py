"""Times treesweep on phylogenomic alignments, beside IQ-TREE 2.

    python -m benchmarks.large [JOB ...] [--keep FOLDER]

A peer fit is IQ-TREE's time for the branch lengths of one tree under a fixed model: its time on a seeded
sample of the space, less a run without the sample. A search's cost is its CPU time over two cores, for the
whole command with its default tests. `--keep` keeps the run folders, and their traces for scheduling.py.
"""

import argparse
import re
import shutil
import sys
import tempfile
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from statistics import median

from benchmarks.peers import (
    SHARED,
    TREESWEEP,
    cpu_name,
    data,
    iqtree,
    peer_fit,
    require,
    sample_trees,
    table,
    timed,
    treesweep,
)
from benchmarks.traces import read_trace
from phylo_core.formats.fasta import write_fasta
from search.strategies.sweep import Sweep
from treesweep import search
from treesweep.inputs.sources import load_alignment

MODELS = {"nematode37": "LG+G4", "animals55": "WAG+F+G4", "birds48": "GTR+F+G4"}
FIXED = {
    "nematode37": "LG+G4{0.63}",
    "animals55": "WAG+F+G4{0.53}",
    "birds48": "GTR{1.3,4.2,0.6,1.4,4.6}+F+G4{0.3}",
    "birds12-codon": "GY{0.45,3.6}+F3X4",
}
"""The models of the timings for one tree."""
SAMPLE = 2
PAIRS = 5
"""A job of a few seconds is at the mercy of the machine, so the two programs take turns this often."""
FITTED_BY_PEER = {"birds12-codon": (20, "GY+F3X4", "-st", "CODON")}
"""IQ-TREE 2.0.7 takes no values for a codon model. It fits them once, and holds them for these many trees."""
TREES = SHARED / "reference" / "trees"


def alignment(name):
    return data(f"large/{name}.fasta.gz")


def constraint(name):
    return data(f"large/{name}.constraint.nwk")


class Jobs:
    def __init__(self, folder):
        self.folder, self.row = folder, table("Job", "Measured")
        self.peer = cache(self._peer)

    def _peer(self, name):
        count, model, *options = FITTED_BY_PEER.get(name, (SAMPLE, FIXED[name]))
        trees = sample_trees(alignment(name), constraint(name), count)
        seconds, lnl = peer_fit(alignment(name), model, trees, *options)
        self.row(f"{name}: one peer fit", f"{seconds:.1f} s")
        return seconds, trees, lnl

    def search(self, name, label, *options, cores=2, peer=True):
        command = ("search", alignment(name), "--constraint", constraint(name), *options)
        run = treesweep(*command, cores=cores, replicates="auto", keep=self.folder / label)
        self._report(label, run, f" = {run.cpu / self.peer(name)[0]:.1f} peer fits" if peer else "")
        return run

    def _report(self, label, run, cost=""):
        found = run.result["confidence_set"]
        self.row(
            f"{label}: search",
            f"{run.seconds:.0f} s, {run.cpu:.0f} s of CPU{cost}, {run.megabytes:,.0f} MB; "
            f"lnL {run.lnl[0]:.3f}; {len(found['ids']):,} trees in the set, "
            f"{'complete' if found['complete'] else 'incomplete'}",
        )

    def unconstrained(self):
        for name in ("primates12", "vertebrates17"):
            self._report(name, treesweep("search", data(f"{name}.fasta"), cores=2, replicates="auto"))

    def hard_node(self, name):
        self.search(name, name, "-m", MODELS[name])

    def dry_runs(self):
        for name, model in MODELS.items():
            options = {"constraint": constraint(name), "model": model, "dry_run": True}
            command = [TREESWEEP, "search", alignment(name), "--constraint", constraint(name), "-m", model]
            seconds, found = (
                timed([*command, "--dry-run"], cores=2).seconds,
                search(alignment(name), **options),
            )
            self.row(f"{name}: dry run", f"{seconds:.0f} s; {found.method}, {found.estimate:.0f} s of CPU")

    def evaluate(self, name):
        """Both programs' times are less a run on one tree, which takes out the reading."""
        seconds, trees, theirs = self.peer(name)
        more = [*trees, *sample_trees(alignment(name), constraint(name), 6, seed=2)]
        runs = []
        for own in (trees, more):
            (self.folder / "trees").write_text("\n".join(own) + "\n")
            runs.append(
                treesweep(
                    "evaluate", alignment(name), self.folder / "trees", "-m", FIXED[name], "--no-branch-tests"
                )
            )
        each = (runs[1].cpu - runs[0].cpu) / (len(more) - len(trees))
        lead = min(ours - own for ours, own in zip(runs[0].lnl, sorted(theirs, reverse=True), strict=True))
        scores = "" if name in FITTED_BY_PEER else f"; lnL {lead:+.3f} at worst"
        self.row(f"{name}: evaluate", f"{each:.2f} s a tree, {seconds / each:.1f} times IQ-TREE{scores}")

    def one_worker(self):
        one, two = (
            self.search("nematode37", f"nematode37, {cores} worker(s)", "-m", "LG+G4", cores=cores)
            for cores in (1, 2)
        )
        self.row(
            "nematode37: two workers against one",
            f"{one.seconds / two.seconds:.2f} times; the two cores are {two.cpu / two.seconds / 2:.0%} busy",
        )

    def exhaustive(self):
        """Project the sweep from its first batches. What follows the sweep is left out."""
        command = ("search", alignment("nematode37"), "--constraint", constraint("nematode37"), "-m", "LG+G4")
        kept = self.folder / "exhaustive"
        run = treesweep(*command, "--method", "exhaustive", "--max-time", "200s", cores=2, keep=kept)
        phases = read_trace(f"{kept}.json")
        if run.result["partial"] and not any(own.name == Sweep.name for own in phases):
            sys.exit("the search was stopped before its sweep began, so there is nothing to project")
        seconds = sum(own.seconds(0, own.items) + own.driver_seconds for own in phases)
        ratio = 135_135 * self.peer("nematode37")[0] / seconds
        stage = f"stopped in {phases[-2].name}" if run.result["partial"] else "finished"
        self.row("nematode37: exhaustive", f"{seconds:,.0f} s of CPU, {ratio:,.0f} times IQ-TREE ({stage})")

    def partitions(self):
        scheme, model, tree = data("yeast8.partitions.nex"), "GTR+F+G4", self.folder / "tree"
        tree.write_text(
            search(data("yeast8.fasta"), model="JC", method="stepwise", replicates=0, keep=1).best
        )
        fasta, times, ratios = data("yeast8.fasta"), [], []
        for _ in range(PAIRS):
            seconds, lnl = iqtree("-s", fasta, "-p", scheme, "-m", model, "-te", tree)
            run = treesweep("evaluate", fasta, tree, "--partitions", scheme, "-m", model, "--no-branch-tests")
            times.append(run.cpu)
            ratios.append(seconds / run.cpu)
        self.row(
            f"yeast8: 106 partitions, median of {PAIRS}",
            f"{median(times):.1f} s, {median(ratios):.1f} times IQ-TREE "
            f"({min(ratios):.1f} to {max(ratios):.1f}); lnL {run.lnl[0] - lnl:+.2f}",
        )

    def pmsf(self):
        self.search("nematode37", "nematode37 under PMSF", "-m", "LG+C20+G4", "--pmsf")

    def mixture(self):
        whole, trees = load_alignment(alignment("nematode37")), TREES / "nematode37.rivals.trees"
        part, first = self.folder / "part.fasta", self.folder / "tree"
        spread = whole.codes[:, :: whole.sites // 3000][:, :3000]  # some taxa lack the first genes
        part.write_text(write_fasta(replace(whole, codes=spread)))
        first.write_text(trees.read_text().splitlines()[0])
        options = ("-m", "LG+C20+G4", "--no-branch-tests")
        (seconds, lnl), run = (
            iqtree("-s", part, "-te", first, *options[:2]),
            treesweep("evaluate", part, first, *options),
        )
        self.row(
            "LG+C20+G4, 3,000 sites",
            f"{run.cpu:.1f} s, {seconds / run.cpu:.1f} times IQ-TREE; lnL {run.lnl[0] - lnl:+.2f}",
        )
        self._fit("LG+C20+G4, the rivals on all sites", "nematode37", trees, *options)

    def largest_mixture(self):
        (self.folder / "tree").write_text(data("large/animals55.published.trees").read_text().splitlines()[0])
        self._fit(
            "animals55 under LG+C60+F+G4",
            "animals55",
            self.folder / "tree",
            "-m",
            "LG+C60+F+G4",
            "--no-branch-tests",
        )

    def _fit(self, label, name, trees, *options):
        run = treesweep("evaluate", alignment(name), trees, *options, cores=2)
        self.row(label, f"{run.seconds:.0f} s, {run.megabytes:,.0f} MB; lnL {run.lnl[0]:.3f}")

    def codons(self):
        name = "birds12-codon"
        self.evaluate(name)
        if shutil.which("codeml"):
            self.row(f"{name}: codeml", f"{self._codeml(name):.1f} s a tree")
        self.search(name, name, "-m", "GY+F3X4", peer=False)

    def _codeml(self, name):
        whole = load_alignment(alignment(name))
        rows = "".join(
            f"{taxon}  {whole.alphabet.spell(row)}\n"
            for taxon, row in zip(whole.taxa, whole.codes, strict=True)
        )
        (self.folder / "codons").write_text(f"{len(whole.taxa)} {whole.sites}\n{rows}")
        (self.folder / "tree").write_text(f"{len(whole.taxa)} 1\n{self.peer(name)[1][0]}\n")
        omega, kappa = re.findall(r"[\d.]+", FIXED[name].partition("}")[0])
        settings = {"seqfile": "codons", "treefile": "tree", "outfile": "out", "seqtype": 1, "CodonFreq": 2}
        settings |= {
            "model": 0,
            "NSsites": 0,
            "fix_kappa": 1,
            "kappa": kappa,
            "fix_omega": 1,
            "omega": omega,
            "method": 1,
            "cleandata": 0,
        }
        (self.folder / "codeml.ctl").write_text(
            "".join(f"{key} = {value}\n" for key, value in settings.items())
        )
        return timed(["env", "-C", self.folder, "codeml"]).cpu

    def stems(self):
        structure = data("large/mammals69-rna.structure")
        self.search("mammals69-rna", "mammals69-rna", "--structure", structure, peer=False)


JOBS = {
    **{name: partial(Jobs.hard_node, name=name) for name in MODELS},
    **{f"evaluate-{name}": partial(Jobs.evaluate, name=name) for name in MODELS},
    **{
        name.replace("_", "-"): getattr(Jobs, name)
        for name in (
            "dry_runs",
            "unconstrained",
            "one_worker",
            "exhaustive",
            "partitions",
            "pmsf",
            "mixture",
            "largest_mixture",
            "codons",
            "stems",
        )
    },
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=f"any of: {', '.join(JOBS)}")
    parser.add_argument("--keep", type=Path, metavar="FOLDER")
    options = parser.parse_args()
    if unknown := set(options.jobs) - set(JOBS):
        parser.error(f"there is no job {unknown.pop()!r}")
    require("iqtree2", "taskset")
    print(cpu_name())
    with tempfile.TemporaryDirectory() as scratch:
        jobs = Jobs(options.keep or Path(scratch))
        jobs.folder.mkdir(exist_ok=True)
        for name in options.jobs or JOBS:
            JOBS[name](jobs)


if __name__ == "__main__":
    main()
