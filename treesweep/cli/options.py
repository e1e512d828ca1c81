"""Arguments and options that several commands share. Each has the name of its keyword in the API."""

from typing import Annotated

from typer import Argument, Option

AlignmentFile = Annotated[
    str,
    Argument(metavar="ALIGNMENT", help="FASTA, PHYLIP, NEXUS, CLUSTAL or MEGA file; - is standard input."),
]
OUTPUT = Option("-o", "--output", metavar="DIR", help="The run folder, or a URL such as s3://.")
Output = Annotated[str, OUTPUT]
Force = Annotated[bool, Option("--force", help="Start again, replacing what the run folder holds.")]
Format = Annotated[
    str | None,
    Option("--format", metavar="NAME", help="The alignment's format, where its content leaves that open."),
]
Datatype = Annotated[
    str | None,
    Option(metavar="dna|protein|standard", help="The data type, where the content leaves it open."),
]
Model = Annotated[
    str | None,
    Option(
        "-m",
        "--model",
        metavar="MODEL",
        help="As in IQ-TREE, such as HKY+F+G4, or 'auto'. Default: GTR+F+G4 for DNA, LG+G4 for protein.",
    ),
]
Partitions = Annotated[
    str | None, Option(metavar="FILE", help="Partitions, as NEXUS sets or in RAxML's style.")
]
Clock = Annotated[bool, Option("--clock", help="Use rooted trees with all tips at one height.")]
Replicates = Annotated[int, Option(metavar="N", help="Resampling replicates; 0 leaves those tests out.")]
Alpha = Annotated[float, Option(metavar="LEVEL", help="The level of the tests.")]
Seed = Annotated[int, Option(metavar="N", help="The seed of every random choice.")]
Workers = Annotated[
    int | None, Option(metavar="N", help="Cores to use. Default: all that the process may use.")
]
Ray = Annotated[
    str | None,
    Option(
        metavar="local|auto|HOST:PORT", help="Start a private Ray, join the running one, or join that one."
    ),
]
MaxTime = Annotated[
    str | None, Option(metavar="TIME", help="Stop after this long, such as 90s, 30m or 12h, ready to resume.")
]
Quiet = Annotated[bool, Option("-q", "--quiet", help="Show no progress.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Clades = Annotated[
    list[str] | None,
    Option("--clade", metavar="A,B,C", help="Compare the trees with and without this clade. Repeatable."),
]
Contrasts = Annotated[
    list[str] | None,
    Option(
        "--contrast",
        metavar="2,-1,-1",
        help="Test a weighted sum of the trees' log-likelihoods: by input order, or by rank. Repeatable.",
    ),
]
Sitelh = Annotated[bool, Option("--sitelh", help="Write sites.sitelh even if it is larger than 200 MB.")]
OptionalOutput = Annotated[
    str | None, Option("-o", "--output", metavar="DIR", help="A folder for the files. Default: write none.")
]
