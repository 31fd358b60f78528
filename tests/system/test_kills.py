"""The driver, killed 50 times over in one sweep."""

import itertools
import random
import shutil
import time

import pytest

from raresim_dist.sweep.storage.ledger import FILE, Ledger
from tests.faults import BRAKED_SECONDS
from tests.processes import run_statuses
from tests.support import COMMAND
from tests.system.sweeps import CLUSTER, SWEEP, UNTRACKED, finished, rows

pytestmark = [pytest.mark.system, pytest.mark.skipif(not shutil.which("strace"), reason="needs strace")]

MOST_REDONE = 10 / BRAKED_SECONDS  # chunks of each worker, at each kill


def saved_chunks(lab):
    if not rows(lab):
        return 0
    with Ledger.reading(lab.work / "results/a") as ledger:
        return sum((ledger.cell(key)[2] or {}).get("merged", 0) + len(ledger.chunks(key)) for key in ledger.configs())


def test_fifty_kills_lose_a_few_seconds_each_and_change_no_bit(lab, undisturbed):
    chance, kills, results = random.Random(0), itertools.count(), lab.work / "results"
    laptop, inline = lab.host("laptop"), [*UNTRACKED, "runner=inline"]

    def kill_at_write(number):
        """The driver's own thread makes this system call only to write to the ledger or its journal."""
        inject = ["-qq", "-o/dev/null", "-etrace=pwrite64", f"-einject=pwrite64:signal=KILL:when={number}"]
        driver = laptop.start("strace", *inject, *COMMAND, "run", *inline)
        driver.wait_for(lambda: driver.process.poll() is not None)
        assert driver.process.returncode in (-9, 128 + 9), driver.output
        next(kills)

    def kill(host, words, *, after, within, workers=1):
        """At a random moment `within` some seconds `after` a condition on the chunks that this run has computed."""
        saved, computed = saved_chunks(lab), lab.brake.stat().st_size
        with host.raresim("run", *words) as driver:
            driver.wait_for(lambda: after(lab.brake.stat().st_size - computed))
            time.sleep(chance.uniform(0, within))
            lost = lab.brake.stat().st_size - computed
            driver.kill()
        assert saved <= saved_chunks(lab)
        assert lost - (saved_chunks(lab) - saved) <= workers * MOST_REDONE
        next(kills)

    for number in chance.sample(range(1, 12), 6):  # while it creates the ledger
        kill_at_write(number)
        assert not (results / "a" / FILE).exists()
    for number in sorted(chance.sample(range(12, 120), 10)):  # and in the middle of a transaction
        kill_at_write(number)

    tracked, store, draft = [*SWEEP, "runner=inline"], results / "mlflow.db", results / "mlflow.db.draft"
    for _ in range(5):  # while it creates MLflow's store
        store.unlink(missing_ok=True)
        draft.unlink(missing_ok=True)
        kill(laptop, tracked, after=lambda computed: draft.exists() or store.exists(), within=0.5)
    for _ in range(8):  # while it starts
        kill(laptop, inline, after=lambda computed: True, within=2)
    for attempt in range(17):  # while it works
        kill(laptop, inline if attempt % 6 else tracked, after=bool, within=1.5 if attempt % 6 else 6)
    kill(laptop, [*UNTRACKED, "runner.workers=1"], after=bool, within=2)

    head, *_ = lab.cluster()
    for chunks in (1, 1, 3 * MOST_REDONE):  # the last is more than it may lose
        kill(head, [*UNTRACKED, *CLUSTER], after=lambda computed: computed >= chunks, within=2, workers=2)  # noqa: B023

    assert next(kills) == 50
    assert finished(lab, head.raresim("resume", "a", "tracking.enabled=true")) == undisturbed
    assert run_statuses(results) == ["FINISHED"] * 2
