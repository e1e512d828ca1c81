"""Time the reading of a random DNA alignment in each format: `python benchmarks/reading.py [MEGABYTES]`."""

import argparse
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from treesweep.inputs.sources import load_alignment

TAXA = 100
WIDTH = 60

Sequences = dict[str, str]


def wrapped(sequences: Sequences, mark: str) -> Iterator[str]:
    for name, text in sequences.items():
        yield mark + name
        yield from (text[start : start + WIDTH] for start in range(0, len(text), WIDTH))


def blocks(sequences: Sequences, sites: int, *, named: bool) -> Iterator[str]:
    for start in range(0, sites, WIDTH):
        for name, text in sequences.items():
            yield (f"{name}  " if named or not start else "") + text[start : start + WIDTH]
        yield ""


def layouts(sequences: Sequences, sites: int) -> dict[str, tuple[str, Iterator[str], str]]:
    """Return each layout's opening, lines and close."""
    phylip = f"{TAXA} {sites}"
    nexus = f"#NEXUS\nbegin data; dimensions ntax={TAXA} nchar={sites}; format datatype=dna"
    return {
        "FASTA": ("", wrapped(sequences, ">"), ""),
        "PHYLIP, sequential": (phylip, wrapped(sequences, ""), ""),
        "PHYLIP, interleaved": (phylip, blocks(sequences, sites, named=False), ""),
        "NEXUS, sequential": (f"{nexus}; matrix", wrapped(sequences, ""), "; end;"),
        "NEXUS, interleaved": (f"{nexus} interleave; matrix", blocks(sequences, sites, named=True), "; end;"),
        "CLUSTAL": ("CLUSTAL W", blocks(sequences, sites, named=True), ""),
        "MEGA, sequential": ("#MEGA", wrapped(sequences, "#"), ""),
        "MEGA, interleaved": (
            "#MEGA",
            (line and f"#{line}" for line in blocks(sequences, sites, named=True)),
            "",
        ),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("megabytes", nargs="?", type=float, default=100, help="of bases; default 100")
    sites = int(parser.parse_args().megabytes * 1e6 / TAXA)
    bases = np.random.default_rng(1).integers(4, size=(TAXA, sites), dtype=np.uint8)
    letters = bytes.maketrans(bytes(range(4)), b"ACGT")
    sequences = {f"taxon{k}": row.tobytes().translate(letters).decode() for k, row in enumerate(bases)}
    print(f"{'Layout':<22}{'File (MB)':>10}{'CPU (s)':>9}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "alignment"
        for layout, (opening, lines, close) in layouts(sequences, sites).items():
            path.write_text("\n".join([opening, *lines, close]))
            start = time.process_time()
            alignment = load_alignment(path)
            seconds = time.process_time() - start
            if not np.array_equal(alignment.codes, bases):
                raise SystemExit(f"{layout} was misread")
            print(f"{layout:<22}{path.stat().st_size / 1e6:>10.0f}{seconds:>9.2f}", flush=True)


if __name__ == "__main__":
    main()
