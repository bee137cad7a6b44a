"""A SLURM cluster of one machine, on loopback, with all its state in one folder."""

import getpass
import ipaddress
import os
import re
import shutil
import socket
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from support.launch import environment, kill_marked, wait_until

_SEARCH = os.pathsep.join([os.environ["PATH"], "/usr/sbin"])
_ENDED = {"COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "NODE_FAIL"}
_CONFIGURATION = """\
ClusterName=private
SlurmctldHost={host}({address})
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/none
CredType=cred/none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1,sched_min_interval=0
SlurmdParameters=config_overrides
ReturnToService=2
MailProg=/bin/true
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
NodeName={host} NodeAddr={address} CPUs=8 State=UNKNOWN
PartitionName=test Nodes={host} Default=YES MaxTime=INFINITE State=UP
"""


def loopback_address() -> str | None:
    """The address that the daemons will bind, that of the host name, if it is a loopback one.

    They run without authentication, so they must never listen anywhere else.
    """
    try:
        address = socket.gethostbyname(socket.gethostname())
    except OSError:
        return None
    return address if ipaddress.ip_address(address).is_loopback else None


def is_installed() -> bool:
    return all(shutil.which(name, path=_SEARCH) for name in ("slurmctld", "slurmd", "sbatch"))


class Slurm:
    """The cluster and its client commands. Jobs are named by the string that `submit` returns."""

    def __init__(self, folder: Path, address: str) -> None:
        self.folder = folder
        self.ports = _free_ports(address)
        self._file = folder / "slurm.conf"
        self._daemons: list[subprocess.Popen[bytes]] = []
        self._hastened: set[tuple[str, str]] = set()
        self._env = environment({"SLURM_CONF": str(self._file), "PATH": _SEARCH})
        host = socket.gethostname().partition(".")[0]
        self._file.write_text(
            _CONFIGURATION.format(
                host=host, address=address, ports=self.ports, user=getpass.getuser(), folder=folder
            )
        )

    def start(self) -> None:
        for name in "state", "spool":
            (self.folder / name).mkdir()
        for name in "slurmctld", "slurmd":
            with (self.folder / f"{name}.log").open("w") as log:
                daemon = subprocess.Popen(
                    [name, "-D"], env=self._env, stdin=subprocess.DEVNULL, stdout=log, stderr=log
                )
            self._daemons.append(daemon)
            wait_until(lambda: _listens(self.ports[len(self._daemons) - 1]), 30, name)
        wait_until(lambda: self.run("sinfo", "-h", "-o", "%T") == "idle", 30, "an idle node")

    def stop(self) -> None:
        """End the daemons and every job, all of which carry this cluster's SLURM_CONF."""
        kill_marked("SLURM_CONF", str(self._file))
        for daemon in self._daemons:
            daemon.kill()
            daemon.wait()

    @contextmanager
    def configured(self, line: str) -> Iterator[None]:
        """With one more line in slurm.conf."""
        before = self._file.read_text()
        try:
            self._file.write_text(f"{before}{line}\n")
            self.run("scontrol", "reconfigure")
            yield
        finally:
            self._file.write_text(before)
            self.run("scontrol", "reconfigure")

    def run(self, *command: str | Path, cwd: Path | None = None, **variables: str) -> str:
        done = subprocess.run(
            command,
            cwd=cwd,
            env={**self._env, **variables},
            capture_output=True,
            text=True,
            timeout=60,
            check=False,
        )
        assert done.returncode == 0, f"{command}: {done.stderr}"
        return done.stdout.strip()

    def submit(self, *arguments: str | Path, cwd: Path, **variables: str) -> str:
        """`sbatch arguments` in `cwd`, with extra environment variables."""
        return self.run("sbatch", "--parsable", *arguments, cwd=cwd, **variables)

    def show(self, job: str) -> dict[str, str]:
        """The fields of `scontrol show job`, such as JobState, ExitCode and Restarts."""
        return dict(re.findall(r"(\w+)=(\S*)", self.run("scontrol", "-o", "show", "job", job)))

    def log(self, job: str) -> str:
        path = Path(self.show(job)["StdOut"])
        return path.read_text() if path.exists() else ""

    def wait_for_log(self, job: str, text: str, timeout: float = 120) -> None:
        wait_until(lambda: self._has_ended(job) or text in self.log(job), timeout, repr(text))
        assert text in self.log(job), self.log(job)

    def wait(self, job: str, timeout: float = 120) -> dict[str, str]:
        """Wait for the end of a job, through any requeues, and return its fields."""
        wait_until(lambda: self._has_ended(job), timeout, f"job {job}")
        return self.show(job)

    def _has_ended(self, job: str) -> bool:
        fields = self.show(job)
        start = job, fields["Restarts"]
        held = (fields["JobState"], fields["Reason"]) == ("PENDING", "BeginTime")
        if held and start not in self._hastened:
            # SLURM holds a requeued job back for two minutes. It cannot start at once: in the
            # second of its requeue the node takes the new credential for the revoked one.
            self.run("scontrol", "update", f"JobId={job}", "StartTime=now+2")
            self._hastened.add(start)
        return fields["JobState"] in _ENDED


def listening_addresses(port: int) -> list[str]:
    """The IPv4 addresses on which something listens at `port`."""
    found = []
    for line in Path("/proc/net/tcp").read_text().splitlines()[1:]:
        _, local, _, state, *_ = line.split()
        address, _, number = local.partition(":")
        if state == "0A" and int(number, 16) == port:
            found.append(str(ipaddress.ip_address(socket.ntohl(int(address, 16)))))
    return found


def _listens(port: int) -> bool:
    return bool(listening_addresses(port))


def _free_ports(address: str) -> tuple[int, int]:
    with socket.socket() as first, socket.socket() as second:
        first.bind((address, 0))
        second.bind((address, 0))
        return first.getsockname()[1], second.getsockname()[1]
