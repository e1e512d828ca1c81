import os
import secrets
from functools import cache

import pytest

from tests.cluster.rig import BRAKE, TOOLS, Cluster, Process, free_port, is_listening
from tests.cluster.searches import LONG, results, search


@pytest.fixture(scope="session")
def s3_variables():
    """Start an S3 server on loopback, and return the variables that lead a client to it and nowhere else."""
    port = free_port()
    with Process([TOOLS / "moto_server", "-H", "127.0.0.1", "-p", port]) as server:
        server.until(lambda: is_listening(port), "the S3 server")
        yield {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
            "AWS_ACCESS_KEY_ID": "test",
            "AWS_SECRET_ACCESS_KEY": "test",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "no_proxy": "127.0.0.1",
        }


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
