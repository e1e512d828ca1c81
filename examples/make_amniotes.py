"""Simulates amniotes.fasta and amniotes.genes, the tutorial's data: python examples/make_amniotes.py"""

from pathlib import Path

import treesweep

BIRDS = "(chicken:.09,(finch:.05,crow:.04):.05):.07"
CROCODILES = "(alligator:.02,crocodile:.02):.09"
TURTLES = "(tortoise:.03,sea_turtle:.03):.05"
LIZARDS = "((anole:.1,python:.11):.03,gecko:.12):.1"
REST = "(human:.1,opossum:.11):.12,frog:.25"
TRUE = f"(((({BIRDS},{CROCODILES}):.014,{TURTLES}):.016,{LIZARDS}):.04,{REST});"
PARALOGUE = f"(((({TURTLES},{CROCODILES}):.2,{BIRDS}):.016,{LIZARDS}):.04,{REST});"
"""The history of gene07, which is meant to mislead."""
GENES, SITES = 12, 300

if __name__ == "__main__":
    rows, lines = {}, []
    for gene in range(1, GENES + 1):
        model = f"HKY{{4}}+F{{0.3,0.2,0.2,0.3}}+G4{{0.8}}+B{{{0.6 + 0.4 * (gene % 3):.1f}}}"
        own = treesweep.simulate(PARALOGUE if gene == 7 else TRUE, model=model, sites=SITES, seed=gene)
        for taxon, codes in zip(own.taxa, own.codes, strict=True):
            rows.setdefault(taxon, []).append(own.alphabet.spell(codes))
        lines.append(f"DNA, gene{gene:02} = {SITES * (gene - 1) + 1}-{SITES * gene}\n")
    fasta = "".join(f">{taxon}\n" + "\n".join(parts) + "\n" for taxon, parts in rows.items())
    Path(__file__).with_name("amniotes.fasta").write_text(fasta)
    Path(__file__).with_name("amniotes.genes").write_text("".join(lines))
