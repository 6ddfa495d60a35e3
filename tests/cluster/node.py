"""Run a shell command beside a real one-node SLURM, then save what SLURM knows of its jobs.

    unshare --net --mount python node.py FOLDER COMMAND

In its own namespaces, the cluster has loopback only, and its config hides the machine's.
"""

import os
import socket
import subprocess
import sys
import time
from pathlib import Path

CONFIG = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
AccountingStorageType=accounting_storage/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
MinJobAge=3600
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
NodeName={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=all Nodes={host} Default=YES State=UP
"""


def main(folder, command):
    for name in ("etc", "state", "spool"):
        (folder / name).mkdir(parents=True)
    (folder / "etc/slurm.conf").write_text(
        CONFIG.format(host=socket.gethostname().split(".")[0], folder=folder)
    )
    (folder / "munge.key").write_bytes(os.urandom(128))
    (folder / "munge.key").chmod(0o600)
    # The job-step plugin drops SLURM_CONF, so the config has to be in its usual place.
    for setup in (
        "ip link set lo up",
        "ip address add 127.0.0.2/8 dev lo",
        f"mount --bind {folder}/etc /etc/slurm",
    ):
        subprocess.run(setup.split(), check=True)
    files = [
        f"--{name}={folder}/munge.{name.removesuffix('-file')}"
        for name in ("socket", "key-file", "pid-file", "seed-file")
    ]
    daemons = []
    try:
        with (folder / "daemons.log").open("w") as log:
            for daemon in (
                ["munged", "--foreground", "--force", *files],
                ["slurmctld", "-D"],
                ["slurmd", "-D"],
            ):
                daemons.append(subprocess.Popen(daemon, stdout=log, stderr=log))
                time.sleep(1)
        for _ in range(30):
            if "idle" in subprocess.run(["sinfo", "-h"], capture_output=True, text=True).stdout:
                break
            time.sleep(1)
        else:
            sys.exit(f"SLURM did not start:\n{(folder / 'daemons.log').read_text()}")
        status = subprocess.run(command, shell=True).returncode
        (folder / "jobs.txt").write_bytes(
            subprocess.check_output(["scontrol", "--oneliner", "show", "jobs"])
        )
        return status
    finally:
        for process in reversed(daemons):
            process.terminate()
            process.wait()


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), sys.argv[2]))
