"""A local run stays local. Ray's part in that rests on undocumented settings, so its calls are watched."""

import ipaddress
import os
import re
import shutil
import subprocess

import pytest

from tests.cluster.rig import Process
from tests.cluster.searches import QUICK, results, search

PEER = re.compile(r'inet_addr\("([^"]+)"\)|inet_pton\(AF_INET6, "([^"]+)"')
LISTENER = re.compile(r"listen\(\d+<(?!UNIX)\w+:\[\[?(.*?)\]?(?::\d+)?\]>")


def is_loopback(text):
    address = ipaddress.ip_address(text)
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


@pytest.mark.parametrize(
    "options", [(), pytest.param(("--ray", "local"), marks=pytest.mark.slow)], ids=["threads", "ray"]
)
def test_a_local_run_connects_to_and_listens_on_loopback_only(options, undisturbed, tmp_path):
    trace = tmp_path / "trace"
    strace = ["strace", "-f", "--seccomp-bpf", "-yy", "-s0", "-o", trace]
    strace += ["-e", "trace=connect,listen,sendto,sendmsg,sendmmsg"]
    if not shutil.which("strace") or subprocess.run([*strace, "true"]).returncode:
        pytest.skip("watching the system calls needs strace, and the right to use it")
    plain = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")}
    with Process([*strace, *search(QUICK, tmp_path / "run", "--workers", "2", *options)], plain) as driver:
        driver.succeeds()
    calls = trace.read_text(errors="replace")
    peers, listeners = {four or six for four, six in PEER.findall(calls)}, set(LISTENER.findall(calls))
    assert [address for address in peers | listeners if not is_loopback(address)] == []
    # Threads need no socket at all, and Ray's show that the patterns match.
    assert bool(peers) == bool(listeners) == bool(options)
    assert results(tmp_path / "run") == undisturbed(QUICK)
