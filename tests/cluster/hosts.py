"""Test hosts on this machine: each has its own network, processes, home and temporary folders, and runs sshd.

They are made from inside `isolate`, whose network has no route out, and they all end with it.
"""

import os
import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path

NAMESPACES = "unshare", "--net", "--pid", "--mount", "--uts", "--ipc", "--fork", "--mount-proc", "--kill-child"
SUBNET, HOME = "10.77.0", "/srv"
TOOLS = "unshare", "nsenter", "ip", "ssh", "ssh-keygen", "sshd", "rsync"


def run(*command, **options):
    return subprocess.run(list(map(str, command)), check=True, **options)


def wait_for(condition, seconds, what):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.5)


def require_tools():
    if os.geteuid() or not all(map(shutil.which, TOOLS)):
        sys.exit(
            f"This needs Linux, root, and {', '.join(TOOLS)}. On Debian: apt install openssh-server rsync iproute2"
        )


def isolate(*command):
    """The exit status of a command that sees no network and no process of this machine. A shell reaps its orphans."""
    return subprocess.run([*NAMESPACES, "bash", "-c", '"$@"; exit $?', "init", *map(str, command)]).returncode


def make_network():
    links = run("ip", "-o", "link", capture_output=True, text=True).stdout
    assert os.getppid() == 1 and "state UP" not in links, "this must run inside isolate"
    for line in ("link set lo up", "link add hub type bridge", f"addr add {SUBNET}.1/24 dev hub", "link set hub up"):
        run("ip", *line.split())


class Host:
    def __init__(self, number, folder, key, wheels):
        self.address, folder = f"{SUBNET}.{number}", folder / f"host-{number}"
        _furnish(folder, key, wheels)
        boot = [
            f"hostname host-{number}",
            f"mount --bind {shlex.quote(str(folder))}/home {HOME}",
            *(f"mount --bind {HOME}/.etc/{name} /etc/{name}" for name in ("passwd", "hosts")),
            *(f"mount -t tmpfs none {path}" for path in ("/tmp", "/run", "/dev/shm")),
            "mkdir /run/sshd",
            f"touch {HOME}/.etc/booted",
            f"{shutil.which('sshd')} -D -f {HOME}/.etc/sshd_config",
            "exit",
        ]
        self._process = subprocess.Popen(
            [*NAMESPACES, "bash", "-ec", "\n".join(boot)], env={"PATH": os.environ["PATH"]}
        )
        wait_for((folder / "home/.etc/booted").exists, 30, "a host to start")
        run("ip", "link", "add", f"port{number}", "type", "veth", "peer", "name", "eth0", "netns", self._process.pid)
        run("ip", "link", "set", f"port{number}", "master", "hub", "up")
        for line in ("link set lo up", f"addr add {self.address}/24 dev eth0", "link set eth0 up"):
            run("nsenter", "--net", "--target", self._process.pid, "ip", *line.split())
        self._network = Path(f"/proc/{self._process.pid}/ns/net").readlink()

    def runs(self, title):
        """Whether it has a process whose command line holds this."""
        for process in Path("/proc").glob("[0-9]*"):
            try:
                if (process / "ns/net").readlink() == self._network and title in (process / "cmdline").read_text():
                    return True
            except OSError:
                continue
        return False

    def kill(self):
        self._process.kill()
        self._process.wait()


def _furnish(folder, key, wheels):
    """A new user's home, with this Python, and with pip pointed at wheels in place of an index."""
    shutil.copytree("/etc/skel", home := folder / "home")
    with (home / ".profile").open("a") as profile:
        profile.write(f"\nPATH={shlex.quote(str(Path(sys.base_prefix, 'bin')))}:$PATH\n")
    files = {
        ".ssh/authorized_keys": key.with_suffix(".pub").read_text(),
        ".config/pip/pip.conf": f"[global]\nno-index = true\nfind-links = {wheels}\n[install]\ncompile = false\n",
        ".etc/passwd": f"root:x:0:0::{HOME}:/bin/bash\nsshd:x:99:65534::/run/sshd:/bin/false\n",
        ".etc/hosts": f"127.0.0.1 localhost\n{SUBNET}.{folder.name.partition('-')[2]} {folder.name}\n",
        ".etc/sshd_config": f"HostKey {HOME}/.etc/key\nPasswordAuthentication no\nStrictModes no\nUsePAM yes\n",
    }
    for name, text in files.items():
        (home / name).parent.mkdir(parents=True, exist_ok=True)
        (home / name).write_text(text)
    run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", home / ".etc/key")
