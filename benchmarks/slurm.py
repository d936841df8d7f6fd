"""deploy/slurm on a private Slurm of one node. Needs root, and Debian's slurm-wlm and munge."""

import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

from benchmarks import harness
from benchmarks.kills import RECIPE
from benchmarks.processes import DHMM, ROOT, Processes, isolated, model_bits, name_hosts, wait_until
from dhmm.corpus.synthesis import write_corpus

_SETTINGS = """
ClusterName=trial
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=32000
PartitionName=all Nodes=ALL Default=YES MaxTime=INFINITE State=UP
"""


def run() -> None:
    if os.geteuid() or not shutil.which("slurmctld"):
        print("Not run: it needs root and Slurm.\n")
        return
    subprocess.run(isolated(sys.executable, "-m", __name__), check=True)


def _main() -> None:
    with harness.scratch() as folder, Processes(folder) as processes:
        _start_slurm(processes, folder)
        corpus = write_corpus(folder / "speech", train_voices=6, utterances=8)
        options = ("--lexicon", corpus.lexicon, "--recipe", RECIPE)
        processes.run(*DHMM, "train", corpus.train, "alone", *options, "--workers", 1)
        shutil.copytree(ROOT / "deploy" / "slurm", folder, dirs_exist_ok=True)
        size = ("--jobs", 1, "--cores", 1, "--interface", "lo")
        submit = ("sbatch", "--wait", "train.sbatch", corpus.train, "model", *options, *size)

        first = processes.start(*submit)
        processes.wait_for(first, (folder / "model/.dhmm/work/checkpoint.npz").exists)
        processes.run("scancel", "--name", "dhmm")
        first.wait()
        wait_until(lambda: not processes.run("squeue", "--noheader").strip())
        processes.run(*submit)
        logs = "".join(log.read_text() for log in folder.glob("slurm-*.out"))
        checks = {
            "The workers joined over TLS": "tls://" in logs,
            "Cancelled and submitted again, it went on": "Going on from" in logs,
            "The bits of one process": model_bits(folder / "model") == model_bits(folder / "alone"),
        }
    harness.print_table(["On Slurm", ""], [(k, "yes" if v else "NO") for k, v in checks.items()])


def _start_slurm(processes: Processes, folder: Path) -> None:
    host = socket.gethostname().partition(".")[0]
    name_hosts(folder, host)
    # Slurm looks addresses up in a way that fails where loopback is the only one.
    subprocess.run(["ip", "address", "add", "127.0.0.2/8", "dev", "lo"], check=True)
    (folder / "slurm.conf").write_text(_SETTINGS.format(host=host, folder=folder))
    (folder / "munge.key").touch(0o600)
    (folder / "munge.key").write_bytes(os.urandom(128))
    processes.environment["SLURM_CONF"] = str(folder / "slurm.conf")
    own = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed")]
    munge = processes.start("munged", "-F", "--force", f"--socket={folder}/munge.socket", *own)
    processes.wait_for(munge, (folder / "munge.socket").exists)
    controller = processes.start("slurmctld", "-D")
    processes.wait_for(controller, lambda: "Running as primary" in processes.log(controller))
    node = processes.start("slurmd", "-D")
    processes.wait_for(node, lambda: "idle" in processes.run("sinfo", "--noheader"))


if __name__ == "__main__":
    _main()
