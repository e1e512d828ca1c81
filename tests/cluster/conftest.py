import os
import secrets
from functools import cache

import pytest

from tests.cluster.rig import BRAKE, Cluster, Process, s3_server
from tests.cluster.searches import LONG, results, search


@pytest.fixture(scope="session")
def s3_variables():
    with s3_server() as variables:
        yield variables


@pytest.fixture
def bucket(s3_variables, monkeypatch):
    """The URL of an empty bucket, which this process and its children can reach."""
    import fsspec

    for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
        monkeypatch.delenv(name)
    for name, value in s3_variables.items():
        monkeypatch.setenv(name, value)
    name = f"bucket-{secrets.token_hex(4)}"
    fsspec.filesystem("s3").mkdir(name)
    return f"s3://{name}"


@pytest.fixture(scope="session")
def two_nodes():
    """A cluster whose head and second node have one CPU each."""
    with Cluster() as cluster:
        cluster.start_head(cpus=1)
        cluster.add_node()
        yield cluster


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """Gives the results of a search that runs to its end on two threads."""

    @cache
    def run(arguments):
        folder = tmp_path_factory.mktemp("undisturbed")
        with Process(search(arguments, folder, "--workers", "2")) as driver:
            driver.succeeds()
        return results(folder)

    return run


@pytest.fixture
def brake(undisturbed):
    """Slows every sweep until the function that it gives is called. See brake/sitecustomize.py."""
    undisturbed(LONG)
    BRAKE.touch()
    yield BRAKE.unlink
    BRAKE.unlink(missing_ok=True)
