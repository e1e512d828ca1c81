"""Real processes for the tests: commands, Ray clusters on loopback, and an S3 server."""

import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from tests.support import PROJECT

TOOLS = Path(sys.executable).parent
BRAKE = Path(tempfile.gettempdir(), f"treesweep-brake-{secrets.token_hex(8)}")

# `ray start` refuses to add a node to a cluster that keeps to loopback.
_LOOPBACK_NODE = """
import signal, sys
from ray._private.node import Node
from ray._private.parameter import RayParams
settings = RayParams(
    gcs_address=sys.argv[1], num_cpus=1, object_store_memory=10**8, node_ip_address="127.0.0.1",
    min_worker_port=0, max_worker_port=0, dashboard_agent_listen_port=0, include_log_monitor=False,
)
node = Node(settings, head=False)
print("Ray runtime started", flush=True)
signal.pause()
"""


def with_test_paths(env):
    """Let a process import the tests' modules, and obey the brake."""
    paths = [env.get("PYTHONPATH"), str(PROJECT), str(Path(__file__).with_name("brake"))]
    return env | {"PYTHONPATH": os.pathsep.join(filter(None, paths)), "TREESWEEP_TEST_BRAKE": str(BRAKE)}


def wait_for(condition, what, seconds=180):
    """Return the condition's value once it is true. The limit is for hangs, and far above any need."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def is_listening(port):
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0


class Process:
    """A command in the background. Its output goes to a file, and `kill` ends all that it started."""

    def __init__(self, command, env=None, **options):
        self._log = tempfile.TemporaryFile("a+b")  # noqa: SIM115 (it lives as long as this object)
        self._mark = secrets.token_hex(8)
        # The mark finds descendants that have left the session or lost their parent.
        env = with_test_paths({**(env or os.environ), "TREESWEEP_TEST_PROCESS": self._mark})
        self.popen = subprocess.Popen(
            [str(word) for word in command],
            env=env,
            stdin=subprocess.DEVNULL,
            stdout=self._log,
            stderr=subprocess.STDOUT,
            start_new_session=True,
            **options,
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    @property
    def output(self):
        return os.pread(self._log.fileno(), 10**7, 0).decode(errors="replace")

    @property
    def alive(self):
        return self.popen.poll() is None

    def until(self, condition, what):
        """Wait for a condition, which must come about while the process lives."""

        def met():
            alive, value = self.alive, condition()
            assert value or alive, f"the process ended before {what}:\n{self.output}"
            return value

        return wait_for(met, what)

    def until_it_says(self, text):
        self.until(lambda: text in self.output, repr(text))

    def wait(self):
        return self.popen.wait(400)

    def succeeds(self):
        assert self.wait() == 0, self.output

    def family(self):
        """Return this process and its living descendants."""
        found = set()
        if self.alive:
            with suppress(psutil.Error):
                leader = psutil.Process(self.popen.pid)
                found |= {leader, *leader.children(recursive=True)}
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                if process.environ().get("TREESWEEP_TEST_PROCESS") == self._mark:
                    found.add(process)
        return found

    def kill(self):
        for _ in range(2):  # again, for any that were born meanwhile
            for process in self.family():
                with suppress(psutil.Error):
                    process.kill()
            self.popen.wait()


class Cluster:
    """A Ray cluster with token authentication, which connects to nothing beyond loopback."""

    host = "127.0.0.1"

    def __init__(self, **variables):
        # The paths of Ray's sockets must be short.
        self.home = Path(tempfile.mkdtemp(prefix="ts", dir="/tmp"))
        (self.home / "ray_bootstrap_config.yaml").write_text("{}\n")
        self.port = free_port()
        self.address = f"{self.host}:{self.port}"
        self.variables = {
            "HOME": str(self.home),
            "PATH": f"{TOOLS}{os.pathsep}{os.environ['PATH']}",
            "RAY_TMPDIR": str(self.home),
            "RAY_AUTH_TOKEN": secrets.token_hex(16),
            "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_worker_niceness": "0",
            **variables,
        }
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")}
        self.env = inherited | self.variables
        self._processes = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.destroy()

    def spawn(self, command, **variables):
        """Start a process that ends with the cluster."""
        self._processes.append(Process(command, self.env | variables))
        return self._processes[-1]

    def start_head(self, *options, cpus=0, within=(), **variables):
        if not any(option.startswith("--include-dashboard") for option in options):
            options = ("--include-dashboard=false", *options)
        return self.start_ray(self.host, cpus, within, "--head", f"--port={self.port}", *options, **variables)

    def start_ray(self, host, cpus, within, *options, **variables):
        command = [
            *(*within, TOOLS / "ray", "start", "--block", f"--num-cpus={cpus}", f"--node-ip-address={host}"),
            *("--object-store-memory=100000000", "--min-worker-port=0", "--max-worker-port=0"),
            *(f"--dashboard-agent-listen-port={free_port()}", *options),
        ]
        if "--head" in options:
            command.append(f"--ray-client-server-port={free_port()}")
        return self._started(self.spawn(command, **variables))

    def add_node(self, **variables):
        return self._started(self.spawn([sys.executable, "-c", _LOOPBACK_NODE, self.address], **variables))

    def destroy(self):
        while self._processes:
            self._processes.pop().kill()
        shutil.rmtree(self.home, ignore_errors=True)

    @staticmethod
    def _started(node):
        node.until_it_says("Ray runtime started")
        return node


def busy_workers(node):
    """Return the node's processes that are running a batch."""
    found = []
    for process in node.family():
        with suppress(psutil.Error):
            if "treesweep_batch" in " ".join(process.cmdline()[:1]):
                found.append(process)
    return found


@contextmanager
def s3_server():
    """Start an S3 server on loopback, and give the variables that lead a client to it and nowhere else."""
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
