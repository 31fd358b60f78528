"""Hosts made of Linux namespaces, on a network of their own that has no route out.

Each has its own name, processes, mounts and network. They are joined by a bridge in one more namespace, so
nothing is changed on the real machine. A host ends, with all that runs on it, when its pipe to this process closes.
"""

import contextlib
import functools
import os
import secrets
import shutil
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from raresim_dist.jit import cache_root
from tests import faults
from tests.processes import Background
from tests.support import COMMAND, ROOT

ADDRESSES = {"head": "192.0.2.1", "one": "192.0.2.2", "two": "192.0.2.3", "laptop": "192.0.2.4"}
HEAD = f"{ADDRESSES['head']}:6379"
_SPACES = ["--net", "--uts", "--pid", "--mount"]
_NEW = ["unshare", *_SPACES, "--fork", "--kill-child", "--mount-proc"]
_SMALL_NODE = ["--object-store-memory=80000000", "--num-gpus=0"]


@functools.cache
def why_no_hosts():
    if missing := [tool for tool in ("unshare", "nsenter", "ip") if not shutil.which(tool)]:
        return f"needs {', '.join(missing)}"
    probe = "mount -t tmpfs tmpfs /run && ip link add bridge0 type bridge && ip link add type veth"
    done = subprocess.run([*_NEW, "sh", "-c", probe], capture_output=True, text=True)
    return f"cannot make hosts from namespaces, which takes root: {done.stderr.strip()}" if done.returncode else None


class Host:
    def __init__(self, name, lab):
        self.name, self._lab = name, lab
        self._holder = subprocess.Popen(
            [*_NEW, "bash", "-c", "echo; read"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        )
        self._holder.stdout.readline()
        (self._init,) = psutil.Process(self._holder.pid).children()
        self.pid = self._init.pid
        self.shell(f"echo {name} > /proc/sys/kernel/hostname; ip link set lo up")
        for file in ("hosts", "nsswitch.conf", "resolv.conf"):
            self.shell(f"[ ! -e /etc/{file} ] || mount --bind {lab.home / file} /etc/{file}")
        self.shell("mount -t tmpfs -o mode=755 tmpfs /run")

    @property
    def _inside(self):
        return ["nsenter", f"--target={self.pid}", *_SPACES]

    def shell(self, script):
        return subprocess.check_output([*self._inside, "sh", "-ec", script], text=True)

    def start(self, *command, **changes):
        """Run a program here, in the lab's working folder."""
        inside = [*self._inside, "env", f"--chdir={self._lab.work}"]
        program = Background(*command, cwd=self._lab.logs, command=inside, **self._lab.environment | changes)
        return self._lab.stack.enter_context(program)

    def raresim(self, *words, **changes):
        return self.start(*COMMAND, *words, **changes)

    def python(self, program, **changes):
        return self.start(sys.executable, "-c", program, **changes)

    def processes(self):
        own, found = Path(f"/proc/{self.pid}/ns/pid").readlink(), []
        for process in psutil.process_iter(["cmdline"]):
            with contextlib.suppress(OSError):
                if Path(f"/proc/{process.pid}/ns/pid").readlink() == own:
                    found.append(process)
        return found

    def kill(self):
        with contextlib.suppress(psutil.NoSuchProcess):
            self._init.kill()
        self._holder.communicate()


class Lab:
    """A network, a home folder that all its hosts see, and a working folder that Ray's workers do not."""

    def __init__(self, folder, stack):
        if reason := why_no_hosts():
            pytest.skip(reason)
        self.stack, self.home, self.work, self.logs = stack, folder / "home", folder / "work", folder / "logs"
        for made in (self.home / ".ray", self.work, self.logs):
            made.mkdir(mode=0o700, parents=True)
        self.brake = self.home / "brake"
        files = {
            "brake": "",
            ".ray/auth_token": secrets.token_hex(32),
            "ray_bootstrap_config.yaml": "{}",  # or Ray's dashboard looks for a cloud's metadata service
            "hosts": "127.0.0.1 localhost\n" + "".join(f"{ip} {name}\n" for name, ip in ADDRESSES.items()),
            "nsswitch.conf": "passwd: files\ngroup: files\nhosts: files\n",
            "resolv.conf": "nameserver 127.0.0.1\n",
        }
        for name, text in files.items():
            (self.home / name).touch(mode=0o600)
            (self.home / name).write_text(text)
        faults.config_dir(self.work)
        self.environment = {
            "HOME": str(self.home),
            "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
            "NUMBA_CACHE_DIR": str(cache_root().parent),
            "RAY_TMPDIR": "/run",
            "no_proxy": "*",
            "RAY_USAGE_STATS_REPORT_URL": "nowhere",
            faults.BRAKE: str(self.brake),
        }
        self._ports = {}
        self._switch = Host("switch", self)
        stack.callback(self._switch.kill)
        self._switch.shell("ip link add bridge0 up type bridge")

    def host(self, name):
        host = Host(name, self)
        self.stack.callback(host.kill)
        port = self._ports[host] = f"port{len(self._ports)}"
        cable = ["ip", "link", "add", port, "up", "master", "bridge0", "type", "veth", "peer", "name", "eth0", "netns"]
        subprocess.run(["nsenter", f"--target={self._switch.pid}", "--net", *cable, str(host.pid)], check=True)
        host.shell(f"ip address add {ADDRESSES[name]}/24 dev eth0; ip link set eth0 up")
        return host

    def link(self, host, works):
        """A cut link drops packets in silence, and its host notices nothing."""
        self._switch.shell(f"ip link set {self._ports[host]} {'master bridge0' if works else 'nomaster'}")

    def head(self, *options, **changes):
        """A head that computes nothing itself, started by the launcher for plain hosts."""
        return self._node(self.host("head"), "head", ADDRESSES["head"], "--num-cpus=0", *options, **changes)

    def worker(self, name, **changes):
        host = self.host(name)
        host.shell(f"mount -t tmpfs tmpfs {self.work}")
        return self._node(host, "worker", HEAD, "--num-cpus=1", **changes)

    def cluster(self):
        return self.head(), self.worker("one"), self.worker("two")

    @staticmethod
    def _node(host, *words, **changes):
        node = host.start(ROOT / "runners/node.sh", *words, *_SMALL_NODE, PYTHONUNBUFFERED="1", **changes)
        node.wait_for(lambda: "Ray runtime started" in node.output)
        return host
