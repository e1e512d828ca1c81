"""What users of IQ-TREE and RAxML type by habit, and what treesweep calls it."""

import sys
from collections.abc import Sequence

from phylo_core.errors import InputError
from treesweep.options.commands import COMMANDS

_SUPPORTS = "leave it out: AU and RELL supports go to support.nwk, and --replicates sets their precision"
_ADVICE = {
    "-s --msa --aln": "give the alignment first, as in `treesweep search ALIGNMENT -o DIR`",
    "-pre --prefix -n -w": "use -o DIR",
    "-nt -T --threads -ntmax --threads-max": "use --workers N",
    "-seed": "use --seed N",
    "-redo --redo": "use --force",
    "-quiet --silent": "use --quiet",
    "-st --seqtype --data-type": "use --datatype",
    "-g --tree-constraint -r": "use --constraint TREE",
    "-p -spp": "use --partitions FILE for partitions, or --seed N for RAxML's seed",
    "-Q -sp -M --brlen": "use --partitions FILE --partition-lengths unlinked",
    "-S": "give the folder of genes as the alignment, or RAxML's structure to --structure",
    "-z -t -te --trees --tree --evaluate": "use `treesweep evaluate ALIGNMENT TREES -o DIR`",
    "-zb --test": "use --replicates N",
    "-au -zw --test-au --test-weight": "leave it out: the AU test and the weighted tests always run",
    "-B -bb -b -x -N -# --ufboot --boot --bootstrap --bs-trees --all": _SUPPORTS,
    "-alrt --alrt -abayes --abayes -bnni --bnni": _SUPPORTS,
    "-wsl --sitelh": "leave it out: search and evaluate always write sites.sitelh",
    "-ft --tree-freq": "use --pmsf --guide-tree TREE",
    "-fs --site-freq": "use --site-freqs FILE",
    "-mdef --mdef": "use --model-file FILE",
    "-mwopt --mix-opt": "use --fit-weights",
    "-mset --mset -madd --madd -mrate --mrate -mfreq --mfreq": "use `treesweep models`, repeating -m",
    "-blfix --opt-branches": "use `treesweep evaluate` with --fixed-lengths",
    "-asr --ancestral": "use `treesweep ancestors ALIGNMENT TREE`",
    "--alisim": "use `treesweep simulate TREE`",
    "-a --alpha-shape -i": "give the value in the model, as in -m 'GTR+I{0.2}+G4{0.5}'",
    "-f --search": "name a command, such as `treesweep search` or `treesweep evaluate`",
    "-fast --fast": "use --method stepwise",
    "-mem --mem -safe --safe -keep-ident --keep-ident": "leave it out: it is not needed",
    "--check --parse": "use `treesweep check ALIGNMENT`",
}
_BY_FLAG = {flag: advice for flags, advice in _ADVICE.items() for flag in flags.split()}


def check_habits(words: Sequence[str]) -> None:
    """Refuse another program's option with the name of ours, and warn of a second -o."""
    words = words[: words.index("--")] if "--" in words else words
    name = next(
        (word for word in words[:2] if word in COMMANDS), "search" if words[:1] == ["submit"] else None
    )
    declared = list(COMMANDS[name].declared()) if name else []
    valued = {flag for each in declared for flag in each.flags if each.option.kind is not bool}
    ours = {flag for each in declared for flag in "/".join(each.flags).split("/")}
    outputs = []
    for before, word in zip(["", *words], words, strict=False):
        if before in ("-o", "--output"):
            outputs.append(word)
        if (flag := word.partition("=")[0]) in _BY_FLAG and flag not in ours and before not in valued:
            raise InputError(
                f"{flag} is an option of IQ-TREE or RAxML, and not of this command; {_BY_FLAG[flag]}"
            )
    if len(outputs) > 1:
        print(
            f"treesweep: warning: -o is given twice, and the results go to {outputs[-1]!r}. Here -o names "
            "the output; for IQ-TREE's outgroup, use --outgroup.",
            file=sys.stderr,
        )
