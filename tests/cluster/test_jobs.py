"""Submitting to a real Jobs server that has authentication on."""

import io
import json
import shutil

import pytest

import treesweep
from search.tasks import RefusedError
from tests.cluster.rig import Cluster, free_port
from tests.cluster.searches import LONG, PRIMATES, QUICK, results, until_work_is_saved
from tests.support import COMMAND, run_command

NOWHERE = f"http://127.0.0.1:{free_port()}"


@pytest.fixture(scope="module")
def server(s3_variables):
    port = free_port()
    with Cluster(**s3_variables, RAY_API_SERVER_ADDRESS=f"http://127.0.0.1:{port}") as cluster:
        cluster.start_head("--include-dashboard=true", f"--dashboard-port={port}", cpus=2)
        yield cluster


@pytest.fixture
def laptop(server, tmp_path):
    """Runs a command on a machine that has the cluster's address and token, and expects an exit status."""

    def run(*arguments, status=0, stdin=None, **variables):
        env = server.env | {"HOME": str(tmp_path)} | variables
        env = {name: value for name, value in env.items() if value is not None}
        done = run_command(*arguments, env=env, cwd=tmp_path, input=stdin)
        assert done.returncode == status, done.stdout + done.stderr
        return done

    return run


@pytest.mark.slow
def test_a_job_is_submitted_watched_cancelled_submitted_again_and_fetched(
    server, laptop, bucket, undisturbed, brake, tmp_path
):
    url, upload = f"{bucket}/run", tmp_path / "my primates.fasta"
    submit = ("submit", upload.name, *LONG[1:], "-o", url)
    shutil.copy(PRIMATES, upload)
    first = laptop(*submit, "--workers", 1).stdout.strip()
    assert f"{first} is writing {url} already" in laptop(*submit, status=2).stderr
    upload.unlink()

    follower = server.spawn([*COMMAND, "job", "follow", first])
    until_work_is_saved(follower, url)
    shown = laptop("status", url).stdout
    assert all(word in shown for word in ("running", "of 135,135", "/s, ", " left", "Best tree"))
    assert "cancelled" in laptop("job", "cancel", first).stdout
    assert follower.wait() == 1
    assert "stopped by SIGTERM" in follower.output
    assert "partial" in laptop("fetch", url, "-o", "home").stderr

    brake()
    shutil.copy(PRIMATES, upload)
    second, _, log = laptop(*submit, "--follow").stdout.partition("\n")
    assert "Resuming from the journal" in log
    listed = json.loads(laptop("job", "list", "--json").stdout)["jobs"]
    states = [(job["id"], job["state"]) for job in listed if job["output"] == url]
    assert states == [(first, "cancelled"), (second, "finished")]
    assert second in laptop("job", "list").stdout
    laptop("fetch", url, "-o", "home")
    assert results(tmp_path / "home") == undisturbed(LONG)


@pytest.mark.slow
def test_another_command_is_submitted_from_python(server, tmp_path, monkeypatch):
    for name in ("RAY_AUTH_TOKEN", "RAY_API_SERVER_ADDRESS"):
        monkeypatch.setenv(name, server.variables[name])
    trees = tmp_path / "trees.nwk"
    trees.write_text("({},{},({},({},{})));".format(*treesweep.check(QUICK[0]).taxa))
    options = {"model": "JC", "replicates": 0}
    job = treesweep.submit("evaluate", QUICK[0], trees, output=tmp_path / "there", force=True, **options)
    log = io.StringIO()
    assert treesweep.follow_job(job, file=log).state == "finished", log.getvalue()
    assert treesweep.cancel_job(job).state == "finished"
    assert job.id in [listed.id for listed in treesweep.list_jobs()]
    treesweep.evaluate(QUICK[0], trees, tmp_path / "here", **options)
    assert results(tmp_path / "there") == results(tmp_path / "here")


@pytest.mark.slow
def test_a_job_that_reaches_its_time_limit_is_stopped_and_has_not_failed(laptop, brake, tmp_path):
    done = laptop("submit", *LONG, "-o", tmp_path / "run", "--max-time", "1s", "--follow", status=3)
    assert "stopped" in done.stderr and "failed" not in done.stderr


@pytest.mark.slow
def test_a_job_that_fails_says_why(laptop, tmp_path):
    (tmp_path / "best.nwk").write_text("someone else's")
    done = laptop("submit", "-", "-o", tmp_path, "--follow", stdin=QUICK[0].read_text(), status=1)
    assert "of an unknown run" in done.stdout
    assert "failed (Job entrypoint command failed with exit code 2)" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("token", ["wrong", None])
def test_a_wrong_or_missing_token_gets_one_line(laptop, token):
    error = laptop("job", "list", status=2, RAY_AUTH_TOKEN=token).stderr
    assert error.count("\n") == 1
    assert "token" in error and "missing or wrong; set RAY_AUTH_TOKEN" in error


@pytest.mark.slow
def test_an_unknown_job_and_a_server_of_another_kind_get_one_line(laptop, s3_variables):
    assert "has no job 'absent'" in laptop("job", "cancel", "absent", status=2).stderr
    error = laptop("job", "list", "--address", s3_variables["AWS_ENDPOINT_URL"], status=1).stderr
    assert error.count("\n") == 1 and "the port of Ray's dashboard" in error


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((PRIMATES,), {"output": "run"}, "would vanish with the job"),
        (("absent.fasta",), {"output": "/run"}, "absent.fasta: no such file"),
        ((__file__,), {"output": "/run"}, "test_jobs.py"),
        ((PRIMATES, "--kep", "3"), {"output": "/run"}, "No such option: --kep"),
        ((PRIMATES,), {"output": "/run", "kep": 3}, "no option 'kep'"),
        ((PRIMATES,), {"output": "/run"}, "cannot reach a Ray Jobs server"),
        ((PRIMATES,), {"output": "/run", "address": "ray://127.0.0.1:1"}, "give the Jobs server's URL"),
    ],
)
def test_bad_input_is_refused_before_anything_is_sent(arguments, options, message):
    with pytest.raises((treesweep.InputError, RefusedError), match=message):
        treesweep.submit(*arguments, **{"address": NOWHERE} | options)
