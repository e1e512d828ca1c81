"""Hosts with addresses of their own: network namespaces on a bridge, with no route to anywhere else."""

import secrets
import shutil
import subprocess

import pytest

from tests.cluster.rig import Cluster


class Hosts(Cluster):
    """A cluster whose head is host 1. Making one skips the test where namespaces cannot be made."""

    host = "10.77.0.1"

    def __init__(self, **variables):
        self._name = f"ts{secrets.token_hex(3)}"
        self._spaces = [f"{self._name}-hub"]
        if not shutil.which("ip") or subprocess.run(["ip", "netns", "add", self._spaces[0]]).returncode:
            pytest.skip("network namespaces need root and iproute2")
        super().__init__(RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="1", **variables)
        self._ip("hub", "link add name switch up type bridge")

    def add_host(self, number):
        """Make a host, and return the words that run a command on it."""
        space = f"{self._name}-{number}"
        subprocess.run(["ip", "netns", "add", space], check=True)
        self._spaces.append(space)
        self._ip("hub", f"link add name port{number} up type veth peer name eth0 netns {space}")
        for command in ("link set lo up", f"address add 10.77.0.{number}/24 dev eth0", "link set eth0 up"):
            self._ip(number, command)
        self.connect(number)
        return ("ip", "netns", "exec", space)

    def add_worker(self, number):
        return self.start_ray(f"10.77.0.{number}", 1, self.add_host(number), f"--address={self.address}")

    def connect(self, number):
        self._ip("hub", f"link set port{number} master switch")

    def cut_off(self, number):
        """Drop the host's packets in silence: its own link stays up."""
        self._ip("hub", f"link set port{number} nomaster")

    def destroy(self):
        super().destroy()
        while self._spaces:
            subprocess.run(["ip", "netns", "delete", self._spaces.pop()], check=True)

    def _ip(self, space, command):
        subprocess.run(["ip", "-netns", f"{self._name}-{space}", *command.split()], check=True)
