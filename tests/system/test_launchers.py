"""The launchers in runners/ for Ray Jobs and Slurm. Every test of a cluster uses the one for plain hosts."""

import os
import shutil

import pytest

from raresim_dist.sweep.storage.ledger import Ledger
from tests.support import ROOT, bits
from tests.system.hosts import ADDRESSES
from tests.system.sweeps import SWEEP, UNTRACKED, finished, hosts_used, rows, wait_for_progress

pytestmark = pytest.mark.system

JOBS = ROOT / ".venv/jobs"  # ray[default], which `make test-system` installs
SLURM = """
ClusterName=test
SlurmctldHost=head
SlurmUser=root
StateSaveLocation=/run/state
SlurmdSpoolDir=/run/spool
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
MessageTimeout=60
SlurmdParameters=config_overrides
NodeName=head,one CPUs=1
PartitionName=all Nodes=head,one Default=YES State=UP
"""


@pytest.mark.skipif(not JOBS.is_dir(), reason=f"needs ray[default] in {JOBS}")
def test_a_ray_job_sends_the_study_to_a_cluster_and_keeps_its_results(lab, undisturbed):
    lab.environment["PYTHONPATH"] = f"{ROOT}:{JOBS}"
    head = lab.head("--include-dashboard=true", f"--dashboard-host={ADDRESSES['head']}")
    head.shell(f"mount -t tmpfs tmpfs {lab.work}/conf")  # it gets the configs only by the upload
    (lab.work / ".gitignore").write_text("conf/\n")
    (lab.work / "study.yaml").write_text("runner: {timeout: 600, connect_timeout: 300}")
    one = lab.worker("one")
    laptop, server = lab.host("laptop"), {"RAY_API_SERVER_ADDRESS": f"http://{ADDRESSES['head']}:8265"}
    assert "absolute path" in laptop.start(ROOT / "runners/ray-job.sh", "results", *UNTRACKED).ended(status=2)

    store = lab.home / "tracking.db"
    secrets = {"MLFLOW_TRACKING_URI": f"sqlite:///{store}", "MLFLOW_TRACKING_PASSWORD": "hunter2"}
    words = [lab.work / "results", "study.yaml", *SWEEP, "+vars.source='https://me:hunter2@nowhere.invalid'"]
    job = laptop.start(ROOT / "runners/ray-job.sh", *words, **server, **secrets)
    wait_for_progress(lab, job)
    assert not any("hunter2" in " ".join(process.info["cmdline"] or ()) for process in head.processes())
    assert finished(lab, job) == undisturbed
    assert hosts_used(lab) == {"one"}
    with Ledger.reading(lab.work / "results/a") as ledger:
        assert ledger.note("settings")["runner"]["timeout"] == 600
    assert store.exists() and not (lab.work / "results/mlflow.db").exists()

    listed = laptop.start("ray", "job", "list", **server).ended()
    assert "SUCCEEDED" in listed and "hunter2" not in listed + job.output
    assert not any(host.shell("grep -rIl hunter2 /run || true; find /run -name arguments") for host in (head, one))


@pytest.mark.skipif(not all(map(shutil.which, ("munged", "slurmctld", "slurmd", "sbatch"))), reason="needs Slurm")
def test_a_slurm_job_saves_at_its_time_limit_and_resumes_when_requeued(lab, undisturbed):
    config, key = lab.home / "slurm.conf", lab.home / "munge.key"
    config.write_text(SLURM)
    (lab.home / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")  # the one that needs no systemd
    key.touch(mode=0o600)
    key.write_bytes(os.urandom(128))
    lab.environment["SLURM_CONF"] = str(config)
    head, one = lab.host("head"), lab.host("one")
    for host in (head, one):
        host.shell("mkdir /run/munge /run/state /run/spool; mount -t tmpfs tmpfs /sys/fs/cgroup")
        munge = host.start("munged", "--foreground", "--force", f"--key-file={key}", "--seed-file=/run/munge/seed")
        munge.wait_for(lambda: "munge.socket" in host.shell("ss -lx"))  # noqa: B023
    controller = head.start("slurmctld", "-D")
    for host in (head, one):
        host.start("slurmd", "-D")

    def slurm(command):
        return head.shell(f"SLURM_CONF={config} {command} 2>&1 || true").strip()

    controller.wait_for(lambda: slurm("sinfo --noheader --format=%t") == "idle")
    head.start("sbatch", ROOT / "runners/slurm.sbatch", *UNTRACKED).ended()
    log = lab.work / "slurm-1.out"
    job = head.start("tail", "-F", log)
    job.wait_for(lambda: hosts_used(lab) == {"head", "one"})

    slurm("scontrol update JobId=1 TimeLimit=3")  # the signal comes two minutes before the end, or up to one earlier
    job.wait_for(lambda: slurm("squeue --noheader --format=%T") == "PENDING")
    assert "what was done is saved" in log.read_text()
    slurm("scontrol update JobId=1 TimeLimit=60 StartTime=now")
    wait_for_progress(lab, job)

    lab.brake.unlink()
    job.wait_for(lambda: not slurm("squeue --noheader"))
    assert "JobState=COMPLETED" in (state := slurm("scontrol show job 1")) and "Restarts=1" in state, log.read_text()
    assert bits(rows(lab)) == undisturbed
