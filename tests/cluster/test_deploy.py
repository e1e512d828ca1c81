"""The files in deploy/: against their schemas and linters, and the SLURM script under a real SLURM."""

import os
import re
import shlex
import shutil
import socket
import subprocess
import time
import tomllib

import jsonschema
import pytest
import typer
import yaml

import treesweep
from tests.cluster.hosts import Hosts
from tests.cluster.rig import TOOLS, with_test_paths
from tests.cluster.searches import LONG, results, scored
from tests.support import PROJECT, shared
from treesweep.cli import app

DEPLOY = PROJECT / "deploy"

SLURM_CONF = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
AuthType=auth/none
CredType=cred/none
ProctrackType=proctrack/linuxproc
SlurmdParameters=config_overrides
StateSaveLocation={home}
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/%n.pid
SlurmdSpoolDir={home}/%n
NodeName=node[1-2] NodeHostname={host} NodeAddr=127.0.0.1 Port=[7001-7002] CPUs=1
PartitionName=all Nodes=ALL Default=YES
"""


def read_yaml(path):
    return yaml.load(path.read_text(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))


def closed(schema):
    """Forbid the fields that a schema does not name. Kubernetes would drop them in silence."""
    if isinstance(schema, dict):
        schema = {key: closed(value) for key, value in schema.items()}
        if schema.get("type") == "object" and "properties" in schema:
            schema.setdefault("additionalProperties", False)
    return schema


def test_the_rayjob_meets_kuberays_schema():
    versions = read_yaml(shared("reference/kuberay-1.7.0-rayjob-crd.yaml"))["spec"]["versions"]
    schema = closed(next(each for each in versions if each["name"] == "v1")["schema"]["openAPIV3Schema"])
    job = read_yaml(DEPLOY / "rayjob.yaml")
    jsonschema.Draft4Validator(schema).validate(job)
    job["spec"]["rayClusterSpec"]["autoscalling"] = True
    assert not jsonschema.Draft4Validator(schema).is_valid(job)


def test_the_rayjob_runs_a_valid_command_on_the_locked_ray():
    job = read_yaml(DEPLOY / "rayjob.yaml")["spec"]
    _, name, *words = shlex.split(job["entrypoint"])
    given = typer.main.get_command(app).commands[name].make_context(name, words).params
    assert (given["ray"], given["force"], given["output"][:5]) == ("auto", False, "s3://")
    packages = tomllib.loads((PROJECT / "uv.lock").read_text())["package"]
    assert job["rayClusterSpec"]["rayVersion"] in [
        each["version"] for each in packages if each["name"] == "ray"
    ]


def test_the_launcher_file_meets_rays_schema_and_installs_nothing():
    from ray.autoscaler._private.util import prepare_config, validate_config

    config = prepare_config(read_yaml(DEPLOY / "aws.yaml"))
    validate_config(config)
    commands = [line for key in config if key.endswith("_commands") for line in config[key]]
    assert not [line for line in commands if "pip " in line or "0.0.0.0" in line]


@pytest.mark.parametrize(("linter", "name"), [("hadolint", "Dockerfile"), ("shellcheck", "slurm.sh")])
def test_the_linters_pass(linter, name):
    done = subprocess.run([TOOLS / linter, DEPLOY / name], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "")


def test_the_image_copies_every_package():
    copied = set(re.findall(r"^COPY (\w+) \1$", (DEPLOY / "Dockerfile").read_text(), re.MULTILINE))
    settings = tomllib.loads((PROJECT / "pyproject.toml").read_text())
    assert copied == set(settings["tool"]["scikit-build"]["wheel"]["packages"])


def test_the_files_hold_what_their_tools_need():
    assert "openssh-client" in (DEPLOY / "Dockerfile").read_text()
    assert re.search(r"^ulimit -Sn", (DEPLOY / "slurm.sh").read_text(), re.MULTILINE)
    head = read_yaml(DEPLOY / "rayjob.yaml")["spec"]["rayClusterSpec"]["headGroupSpec"]["template"]
    assert head["metadata"]["annotations"]["karpenter.sh/do-not-disrupt"] == "true"


@pytest.mark.slow
def test_the_slurm_script_requeues_itself_and_resumes(undisturbed, brake, tmp_path):
    if not all(map(shutil.which, ["slurmctld", "slurmd", "sbatch"])) or os.geteuid():
        pytest.skip("this starts a SLURM of its own, which needs slurmctld, slurmd, slurm-client and root")
    conf, log, run = tmp_path / "slurm.conf", tmp_path / "job.log", tmp_path / "run"
    conf.write_text(SLURM_CONF.format(host=socket.gethostname().partition(".")[0], home=tmp_path))
    # No cgroup is used, but slurmd would look for systemd under any other setting.
    (tmp_path / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
    with Hosts(SLURM_CONF=str(conf)) as site:
        on_site = site.add_host(1)

        def slurm(*command):
            time.sleep(0.3)  # it is called in loops, which must leave the cores to the search
            return subprocess.check_output(
                [*on_site, *command], env=with_test_paths(site.env), text=True
            ).strip()

        controller = site.spawn([*on_site, "slurmctld", "-D", "-i"])
        nodes = [site.spawn([*on_site, "slurmd", "-D", "-N", name]) for name in ("node1", "node2")]
        nodes[0].until(lambda: slurm("sinfo", "-ho", "%D %t") == "2 idle", "the nodes registered")
        script = [DEPLOY / "slurm.sh", *LONG, "-o", run, "--force"]
        job = slurm("sbatch", "--parsable", "--nodes=2", f"--output={log}", *script)
        controller.until(lambda: scored(run) and treesweep.status(run).workers == 2, "both nodes joined")

        # This is the signal that SLURM sends two minutes before the time limit.
        slurm("scancel", "--batch", "--signal=USR1", job)
        controller.until(lambda: slurm("squeue", "-ho", "%T") == "PENDING", "the job was requeued")
        assert treesweep.status(run).state == "stopped" and scored(run) > 0
        brake()
        slurm("scontrol", "update", f"JobId={job}", "StartTime=now")
        controller.until(lambda: not slurm("squeue", "-h"), "the job ended")
        assert "JobState=COMPLETED" in slurm("scontrol", "show", "job", job), log.read_text()
    assert "Resuming from the journal" in log.read_text()
    assert "All 2 nodes have joined" in log.read_text()
    assert results(run) == undisturbed(LONG)
