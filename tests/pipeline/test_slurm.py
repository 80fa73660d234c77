"""The Slurm profile on a one-node cluster that this test starts. Set DRIFTDEM_SLURM=1 to run it.

It needs root, and Debian's munge, slurmctld and slurmd, installed but not running.
"""

import os
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(
    os.environ.get("DRIFTDEM_SLURM") != "1", reason="starts Slurm as root; set DRIFTDEM_SLURM=1"
)

CONF = Path("/etc/slurm/slurm.conf")  # srun does not see SLURM_CONF
SETTINGS = """\
ClusterName=driftdem
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={state}/munge.socket
StateSaveLocation={state}
SlurmdSpoolDir={state}/spool
SlurmctldPidFile={state}/slurmctld.pid
SlurmdPidFile={state}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SlurmdParameters=config_overrides
JobCompType=jobcomp/filetxt
JobCompLoc={state}/completed
MinJobAge=86400
ReturnToService=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=test Nodes={host} Default=YES MaxTime=INFINITE State=UP
"""


@contextmanager
def replaced(path, text):
    original = path.read_bytes() if path.exists() else None
    try:
        path.write_text(text)
        yield
    finally:
        path.unlink() if original is None else path.write_bytes(original)


@contextmanager
def daemon(*command):
    with subprocess.Popen(command) as process:
        try:
            yield process
        finally:
            process.terminate()


def wait_for(condition):
    for _ in range(300):
        if condition():
            return
        time.sleep(0.2)
    pytest.fail("the cluster did not come up")


@pytest.fixture
def cluster(tmp_path):
    """Yields the log of completed jobs, and a prefix that runs a command on the cluster's network.

    That is a network namespace with only a loopback, since the daemons listen on every address.
    """
    with ExitStack() as stack:
        holder = stack.enter_context(daemon("unshare", "--net", "sleep", "infinity"))
        namespace = f"/proc/{holder.pid}/ns/net"
        wait_for(lambda: os.readlink(namespace) != os.readlink("/proc/self/ns/net"))
        inside = ["nsenter", f"--net={namespace}"]
        subprocess.run([*inside, "ip", "link", "set", "lo", "up"], check=True)
        # getaddrinfo wants one address other than 127.0.0.1.
        subprocess.run([*inside, "ip", "address", "add", "127.0.0.2/8", "dev", "lo"], check=True)

        (tmp_path / "munge.key").write_bytes(os.urandom(128))
        files = {"key-file": "key", "socket": "socket", "pid-file": "pid", "seed-file": "seed"}
        paths = [f"--{flag}={tmp_path}/munge.{suffix}" for flag, suffix in files.items()]
        stack.enter_context(daemon(*inside, "munged", "--foreground", "--force", *paths))
        wait_for((tmp_path / "munge.socket").exists)

        host = socket.gethostname().partition(".")[0]
        stack.enter_context(replaced(CONF, SETTINGS.format(host=host, state=tmp_path)))
        stack.enter_context(daemon(*inside, "slurmctld", "-D"))
        stack.enter_context(daemon(*inside, "slurmd", "-D"))
        stack.callback(subprocess.run, [*inside, "scancel", "--partition=test"])
        state = [*inside, "sinfo", "--noheader", "--format=%T"]
        wait_for(lambda: subprocess.run(state, capture_output=True).stdout == b"idle\n")
        yield tmp_path / "completed", inside


def test_cluster_gives_the_tables_of_a_local_run(cluster, fresh, clean_run):
    completed, inside = cluster
    flags = ["--profile=profiles/slurm", "--slurm-status-command=squeue", "--slurm-no-account"]
    flags += ["--slurm-init-seconds-before-status-checks=2", "--seconds-between-status-checks=2"]
    subprocess.run([*inside, *fresh.command(*flags)], cwd=fresh.folder, env=fresh.env, check=True)
    assert fresh.published() == clean_run.published()
    submitted = sum(n for rule, n in clean_run.jobs.items() if rule not in ("publish", "withdraw"))
    assert completed.read_text().count("JobState=COMPLETED") == submitted
