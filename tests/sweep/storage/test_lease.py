"""One driver at a time, and readers that do no harm, on a disk whose locks do not reach other hosts."""

import fcntl
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from types import SimpleNamespace

import pytest

from raresim_dist.errors import InputError, RunError
from raresim_dist.sweep.storage import lease
from raresim_dist.sweep.storage.ledger import FILE, Ledger, is_running
from tests.support import environment

# A real driver that runs each line it is given. On another host, neither its flock nor SQLite's locks are seen here.
DRIVER = """
import fcntl, socket, sqlite3, sys, time
from pathlib import Path
from raresim_dist.sweep.storage import lease
from raresim_dist.sweep.storage.ledger import Ledger

lease.HEARTBEAT = 0.02
if sys.argv[2] != "here":
    connect, now = sqlite3.connect, time.time
    sqlite3.connect = lambda name, **more: connect(f"{name}&nolock=1" if more.get("uri") else name, **more)
    socket.gethostname, fcntl.flock, time.time = lambda: sys.argv[2], lambda *_: None, lambda: now() - 86400

def write(value):
    for number in range(40):
        ledger.write_note(str(number), [value] * 2000)

def save(value):
    with ledger.transaction():
        write(value)

def half_save(value):  # with so small a cache, pages reach the file before the commit
    ledger._db.executescript("PRAGMA cache_size = 1; BEGIN IMMEDIATE")
    write(value)

with Ledger.writing(Path(sys.argv[1])) as ledger:
    print("holding", flush=True)
    for line in sys.stdin:
        try:
            exec(line)
            print("done", flush=True)
        except Exception as error:
            print(error, flush=True)
"""


class Driver(subprocess.Popen):
    def __init__(self, folder, host):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        super().__init__([sys.executable, "-c", DRIVER, folder, host], env=environment(), text=True, **pipes)

    def __exit__(self, *error):
        self.kill()
        super().__exit__(*error)

    def do(self, line):
        print(line, file=self.stdin, flush=True)
        return self.stdout.readline().strip()


@contextmanager
def running(folder, host="node7"):
    with Driver(folder, host) as driver:
        assert driver.stdout.readline() == "holding\n"
        assert driver.do("save(1)") == "done"
        yield driver


def values(folder):
    with Ledger.reading(folder) as ledger:
        return {ledger.note(str(number))[0] for number in range(40)}


@pytest.fixture
def quick_expiry(monkeypatch):
    monkeypatch.setattr(lease, "EXPIRY", 0.3)
    monkeypatch.setattr(lease, "SHORT_EXPIRY", 0.2)


@pytest.fixture
def no_waiting(monkeypatch):
    clock = SimpleNamespace(monotonic=time.monotonic, sleep=lambda _: pytest.fail("it waited"))
    monkeypatch.setattr(lease, "time", clock)


def test_a_driver_on_another_host_keeps_a_second_out_whatever_its_clock_says(tmp_path):
    with running(tmp_path) as driver:
        for file in tmp_path.iterdir():
            os.utime(file, (0, 0))
        assert is_running(tmp_path)
        with pytest.raises(InputError, match=f"being run by process {driver.pid} on node7"), Ledger.writing(tmp_path):
            pass
        assert driver.do("save(2)") == "done"
        driver.communicate()
    assert sorted(file.name for file in tmp_path.iterdir()) == ["driver.lock", FILE]


def test_of_drivers_that_start_together_on_four_hosts_one_runs(tmp_path):
    with Driver(tmp_path, "a") as a, Driver(tmp_path, "b") as b, Driver(tmp_path, "c") as c, Driver(tmp_path, "d") as d:
        assert [driver.stdout.readline() for driver in (a, b, c, d)].count("holding\n") == 1


def test_a_reader_leaves_a_live_journal_alone_and_sees_the_last_commit(tmp_path):
    with running(tmp_path) as driver, Ledger.reading(tmp_path) as early:
        assert driver.do("half_save(2)") == "done"
        before = [(tmp_path / name).read_bytes() for name in (FILE, f"{FILE}-journal")]
        assert values(tmp_path) == {1} and early.note("0")[0] == 1
        assert [(tmp_path / name).read_bytes() for name in (FILE, f"{FILE}-journal")] == before
        assert driver.do("ledger._db.commit()") == "done"
        assert values(tmp_path) == {2} and early.note("0")[0] == 2


def test_a_query_never_mixes_two_commits(tmp_path):
    with running(tmp_path) as driver, Ledger.reading(tmp_path) as ledger:
        saves = iter(["save(2)"])

        def disturb(name):
            if name == "20" and (line := next(saves, None)):
                driver.do(line)

        ledger._reader._db.create_function("disturb", 1, disturb)
        reopen = ledger._reader._open
        ledger._reader._open = lambda path: (reopen(path), ledger._reader._db.create_function("disturb", 1, disturb))
        assert {first for first, _ in ledger._all("SELECT substr(value, 2, 1), disturb(name) FROM notes")} == {"2"}


def test_after_a_driver_died_here_the_next_starts_at_once(tmp_path, no_waiting):
    with running(tmp_path, "here") as driver:
        assert driver.do("half_save(2)") == "done"
    assert not is_running(tmp_path)
    with Ledger.writing(tmp_path):
        assert values(tmp_path) == {1}


def test_a_copy_of_a_running_sweep_is_free_at_once(tmp_path, no_waiting):
    with running(tmp_path / "a", "here") as driver:
        shutil.copytree(tmp_path / "a", tmp_path / "b")
        assert is_running(tmp_path / "a") and not is_running(tmp_path / "b")
        with Ledger.writing(tmp_path / "b"):
            assert driver.do("save(2)") == "done"


def test_a_copy_from_another_host_does_not_wait_for_the_full_expiry(tmp_path, quick_expiry, monkeypatch):
    monkeypatch.setattr(lease, "EXPIRY", float("inf"))
    with running(tmp_path / "a"):
        shutil.copytree(tmp_path / "a", tmp_path / "b")
        with Ledger.writing(tmp_path / "b"):
            assert values(tmp_path / "b") == {1}


def test_a_driver_whose_folder_is_moved_stops(tmp_path):
    with Ledger.writing(tmp_path / "a") as ledger:
        (tmp_path / "a").rename(tmp_path / "b")
        with pytest.raises(RunError, match="was moved"), ledger.transaction():
            pass


@pytest.mark.parametrize("in_mid_write", [False, True])
def test_a_driver_that_was_suspended_and_lost_its_lease_changes_nothing(tmp_path, quick_expiry, in_mid_write):
    with running(tmp_path) as driver:
        if in_mid_write:
            assert driver.do("half_save(2)") == "done"
        driver.send_signal(signal.SIGSTOP)
        os.waitpid(driver.pid, os.WUNTRACED)
        assert not is_running(tmp_path)
        with Ledger.reading(tmp_path) as early, Ledger.writing(tmp_path) as ledger:
            with ledger.transaction():
                ledger.write_note("successor", True)
            before = (tmp_path / FILE).read_bytes()
            driver.send_signal(signal.SIGCONT)
            driver.do("ledger._db.commit()")  # past its last check of the lease
            assert "lost its lease" in driver.do("save(3)")
            driver.communicate()
            assert (tmp_path / FILE).read_bytes() == before
            assert values(tmp_path) == {1} and early.note("successor")
    with closing(sqlite3.connect(tmp_path / FILE)) as db:
        assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


def test_the_first_release_which_takes_only_the_flock_keeps_us_out_and_is_kept_out(tmp_path):
    with (tmp_path / "driver.lock").open("a") as file:
        with Ledger.writing(tmp_path), pytest.raises(BlockingIOError):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        assert is_running(tmp_path)
        with pytest.raises(InputError, match="being run by another process"), Ledger.writing(tmp_path):
            pass
