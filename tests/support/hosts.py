"""Several hosts on one machine, which reach each other and nothing else.

Each is a set of namespaces, with its own network, name, temporary folder and cache of kernels.
"""

import os
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

from support.launch import Job, mpirun, wait_until

NAMES = ("ash", "birch", "cedar")
_NETWORK = "10.77.0"
_PATH = os.pathsep.join([os.environ["PATH"], "/usr/sbin"])
# Stands in for ssh. It drops ssh's options, and gives the rest to a shell on the host.
_LOGIN = """#!/bin/sh
while [ "${{1#-}}" != "$1" ]; do shift; done
host=$1
shift
exec nsenter --target "$(cat "{folder}/$host.pid")" --net --uts --mount --wd="$PWD" sh -c "$*"
"""


def _run(*command):
    words = [str(word) for word in command]
    subprocess.run(words, env={"PATH": _PATH}, capture_output=True, check=True, timeout=30)


def are_possible():
    """Whether this process has the tools and the rights."""
    script = "ip link add one type bridge && ip link add two type veth && hostname a"
    try:
        _run("unshare", "--net", "--uts", "--mount", "sh", "-c", script)
    except (OSError, subprocess.CalledProcessError):
        return False
    return True


class Hosts:
    """A context manager. All hosts see the machine's files, but each has its own `local` folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._holders = {}
        self.local = folder / "local"
        self._login = folder / "login"

    def __enter__(self):
        self.local.mkdir(parents=True)
        self._login.write_text(_LOGIN.format(folder=self._folder))
        self._login.chmod(0o755)
        addresses = [f"{_NETWORK}.{k} {name}\n" for k, name in enumerate(NAMES, start=1)]
        (self._folder / "hosts").write_text("".join(["127.0.0.1 localhost\n", *addresses]))
        try:
            self._create("switch")
            self.run("switch", "ip link add bridge0 type bridge && ip link set bridge0 up")
            for name in NAMES:
                self.boot(name)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_exception):
        for name in list(self._holders):
            self.kill(name)

    def boot(self, name):
        self._create(name)
        pid = self._holders[name].pid
        number = NAMES.index(name) + 1
        peer = f"peer name eth0 address 02:00:00:00:00:0{number} netns {pid}"
        self.run("switch", f"ip link add port{pid} type veth {peer}")
        self.run("switch", f"ip link set port{pid} master bridge0 up")
        self.run(name, f"ip address add {_NETWORK}.{number}/24 dev eth0")
        self.run(name, "ip link set eth0 up && ip link set lo up")

    def run(self, name, script):
        _run(self._login, name, script)

    def start(self, names, command, timeout, launcher=None, cache=None) -> Job:
        """`command` with one rank on each of `names`, launched from the first.

        Unless all share a `cache` of kernels, each compiles its own.
        """
        variables = {
            "TMPDIR": str(self.local),
            "XDG_CACHE_HOME": str(self.local),
            "PYQMC_MPI_CACHE": str(cache or self.local / "kernels"),
            "OMPI_MCA_orte_tmpdir_base": str(self.local),
            "OMPI_MCA_plm_rsh_agent": str(self._login),
            "PRTE_MCA_plm_ssh_agent": str(self._login),
            "OMPI_MCA_btl": "self,tcp",
            "OMPI_MCA_oob_tcp_if_include": "eth0",
            "HYDRA_LAUNCHER": "ssh",
            "HYDRA_LAUNCHER_EXEC": str(self._login),
        }
        enter = ["nsenter", "--target", self._holders[names[0]].pid, "--net", "--uts", "--mount"]
        launch = [launcher or mpirun(), "-host", ",".join(names), "-n", len(names)]
        return Job([*enter, f"--wd={Path.cwd()}", *launch, *command], timeout, None, variables)

    def kill(self, name):
        """End every process of a host at once, and with them the host."""
        holder = self._holders.pop(name)
        network = _network_of(holder.pid)
        for entry in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                if _network_of(entry.name) == network != _network_of("self"):
                    os.kill(int(entry.name), signal.SIGKILL)
        holder.kill()
        holder.wait()

    def _create(self, name):
        holder = subprocess.Popen(["unshare", "--net", "--uts", "--mount", "sleep", "inf"])
        self._holders[name] = holder
        command = Path(f"/proc/{holder.pid}/comm")
        wait_until(lambda: command.read_text() == "sleep\n", 30, "new namespaces")
        (self._folder / f"{name}.pid").write_text(str(holder.pid))
        self.run(name, f"hostname {name} && mount --bind {self._folder}/hosts /etc/hosts")
        self.run(name, f"mount -t tmpfs none {self.local} && mount -t tmpfs none /dev/shm")
        self.run(name, "mount -t sysfs none /sys")  # which lists the network's devices


def _network_of(process):
    return Path(f"/proc/{process}/ns/net").readlink()
