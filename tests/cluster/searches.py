"""The searches that the end-to-end tests disturb, and how their results are compared."""

import json

import treesweep
from cluster.checkpoint.storage import open_folder
from tests.support import COMMAND, EXAMPLES

PRIMATES = EXAMPLES / "primates9.fasta"
QUICK = (EXAMPLES / "hominoids5.fasta", "-m", "HKY+G4", "--replicates", "10000")
LONG = (PRIMATES, "--method", "exhaustive", "-m", "HKY+G4", "--keep", "20", "--replicates", "10000")
"""Its topologies take minutes to score while the fixture `brake` is on, and a second once it is released."""
TOPOLOGIES = 135_135
METHODS = {
    "exhaustive": LONG,
    **{
        method: (PRIMATES, "--method", method, "-m", "HKY+G4", "--keep", "20")
        for method in ("star", "stepwise")
    },
}
"""The last two also add replicates for the trees in doubt."""


def search(arguments, output, *more):
    return [*COMMAND, "search", *arguments, "-o", output, *more]


def results(place):
    """Return all that must not depend on how a run went."""
    folder = open_folder(place)
    found = {name: folder.read(name) for name in ("trees.tsv", "best.nwk", "sites.sitelh")}
    record = json.loads(folder.read("result.json"))
    del record["run"]
    return found | {"result.json": json.dumps(record)}


def scored(place):
    """Return how many topologies of `LONG` its driver has reported, while it is scoring them."""
    try:
        found = treesweep.status(place)
    except treesweep.InputError:
        return 0
    return found.done if found.total == TOPOLOGIES else 0


def until_more_is_scored(driver, place):
    before = scored(place)
    driver.until(lambda: scored(place) > before, "more topologies were scored")


def until_work_is_saved(driver, place):
    """Wait until the journal holds some of the topologies of `LONG`."""
    until_more_is_scored(driver, place)
    folder = open_folder(place)
    before = set(folder.names("journal"))
    driver.until(
        lambda: any(name.startswith("partial") for name in set(folder.names("journal")) - before),
        "work was saved",
    )
