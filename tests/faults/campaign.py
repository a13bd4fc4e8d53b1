"""Faults, one after another and overlapping, while trials go on and a queue is worked.

    unshare --mount python -m tests.faults.campaign FOLDER SEED FAULTS

It needs root, to keep the store on a small disk of its own. The seed fixes which faults come and
for how long; what each one meets is up to the machine.
"""

import errno
import json
import multiprocessing
import os
import random
import re
import socket
import subprocess
import sys
import threading
import time
import warnings
from collections import Counter
from contextlib import suppress
from functools import partial
from pathlib import Path

import psutil

import policystore
from policystore.db.embedded import EmbeddedServer
from tests.faults import actors

ROLES = {
    "service": [actors.service],
    "worker": [actors.worker] * 2,
    "client": [actors.office, actors.site] * 2,
}
FAULTS = [(deed, whom) for deed in ("kill", "freeze", "restart") for whom in ("server", *ROLES)]
FAULTS.append(("fill", "disk"))
RECOVERY_SECONDS = 60


class Campaign:
    def __init__(self, folder, seed):
        self.folder, self.chance = folder, random.Random(seed)
        self.server = EmbeddedServer(folder / "disk" / "home")
        self.context = multiprocessing.get_context("forkserver")
        self.context.set_forkserver_preload(
            [actors.__name__, "policystore.cli.jobs", "policystore.store"]
        )
        self.processes, self.undoing, self.done = {}, [], Counter()

    def prepare(self):
        (disk := self.server.home.parent).mkdir()
        subprocess.run(["mount", "-t", "tmpfs", "-o", "size=400m", "tmpfs", disk], check=True)
        os.environ.update(
            POLICYSTORE_HOME=str(self.server.home),
            POLICYSTORE_DATABASE_URL="",
            POLICYSTORE_SHARDS="",
        )
        with policystore.connect() as store:
            for name, design in actors.TRIALS.items():
                store.trials.create(name, design)
            token = store.tokens.create("site", role="site", trials=list(actors.TRIALS)).token
        # Under these defaults a commit that did not ask for the disk would be lost to a kill.
        with self.server.address().connect(autocommit=True) as owner:
            for setting in (
                "synchronous_commit = off",
                "wal_writer_delay = 10000",
                "max_wal_size = 64",
            ):
                owner.execute(f"ALTER SYSTEM SET {setting}")
            owner.execute("SELECT pg_reload_conf()")
        with socket.create_server(("127.0.0.1", 0)) as probe:
            (self.folder / "port").write_text(str(probe.getsockname()[1]))
        (self.folder / "token").write_text(token)
        (self.folder / "told").touch()

    def revive(self):
        for whom, roles in ROLES.items():
            for place, role in enumerate(roles):
                if not ((whom, place) in self.processes and self.processes[whom, place].is_alive()):
                    arguments = role, self.folder, time.monotonic_ns()
                    self.processes[whom, place] = self.context.Process(
                        target=actors.act, args=arguments
                    )
                    self.processes[whom, place].start()

    def strike(self):
        chance = self.chance
        (deed, whom), pick, whole = chance.choice(FAULTS), chance.random(), chance.random() < 0.5
        # A few last past the time after which the server gives a client up.
        seconds = 12 if chance.random() < 0.03 else chance.uniform(0.05, 1.5)
        if deed == "fill":
            self.fill(min(seconds, 3))
        elif (deed, whom) == ("restart", "server"):
            with suppress(policystore.DatabaseError):
                self.server.stop()
                self.server.start()
        else:
            while not (family := self.family(whom, pick)):
                self.recover()
            part = family if whole else [family[int(pick * len(family)) * (pick > 0.5)]]
            each_of(
                family[:1] if deed == "restart" else part,
                {"kill": "kill", "freeze": "suspend", "restart": "terminate"}[deed],
            )
            if deed == "freeze":
                self.later(seconds, partial(each_of, part, "resume"))
        self.done[f"{deed} {whom}"] += 1

    def family(self, whom, pick):
        """A process of that kind, and its children; none if it is down."""
        pid = (
            self.server.pid()
            if whom == "server"
            else self.processes[whom, int(pick * len(ROLES[whom]))].pid
        )
        with suppress(psutil.NoSuchProcess):
            return pid and [(head := psutil.Process(pid)), *head.children()]

    def fill(self, seconds):
        ballast = self.server.home.with_name(f"ballast-{self.done.total()}")
        with ballast.open("wb", buffering=0) as file:
            try:
                while True:
                    file.write(bytes(2**22))
            except OSError as error:
                assert error.errno == errno.ENOSPC
        self.later(seconds, ballast.unlink)

    def later(self, seconds, undo):
        self.undoing.append(threading.Timer(seconds, undo))
        self.undoing[-1].start()

    def hears_more(self, seconds):
        """Whether some client is told something new within that time."""
        before, deadline = (self.folder / "told").stat().st_size, time.monotonic() + seconds
        while time.monotonic() < deadline:
            self.revive()
            time.sleep(0.05)
            if (self.folder / "told").stat().st_size > before:
                return True
        return False

    def recover(self):
        """With every fault lifted, the trials must go on unaided."""
        while self.undoing:
            self.undoing.pop().join()
        assert self.hears_more(RECOVERY_SECONDS), f"stranded after {self.done.total()} faults"

    def end(self):
        while self.undoing:
            self.undoing.pop().join()
        for process in self.processes.values():
            process.kill()
            process.join()

    def check(self):
        told = [json.loads(line) for line in (self.folder / "told").read_text().splitlines()]
        assert [each["surprise"] for each in told if "surprise" in each][:1] == []
        assert not re.search("unexpected [A-Z]|Traceback", (self.folder / "stderr").read_text())
        with policystore.connect() as store:
            logged = {"allocated": Counter(), "recorded": Counter()}
            for trial in actors.TRIALS:
                assert store.trials.audit(trial).problem is None
                for event in store.trials.events(trial)[1:]:
                    keys = ("sequence", "arm") if event.kind == "allocated" else ("outcome",)
                    logged[event.kind][trial, *map(event.details.get, ("patient", *keys))] += 1
            for kind, events in logged.items():
                assert {events[tuple(each[kind])] for each in told if kind in each} == {1}
                assert len({event[:2] for event in events}) == events.total()
            store.work(until_empty=True)
            store.retry_jobs()  # those that failed three times
            store.work(until_empty=True, strict=True)
            assert {job.status for job in store.jobs()} == {"done"}
            assert [each.problem for each in store.verify() if not each.ok] == []
            events = sum(each.total() for each in logged.values())
            return {
                "faults": self.done,
                "answers": len(told),
                "events": events,
                "jobs": len(store.jobs()),
            }


def each_of(processes, deed):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            getattr(process, deed)()


def main(folder, seed, faults):
    warnings.simplefilter("ignore", policystore.PolicyStoreWarning)
    campaign = Campaign(Path(folder).absolute(), int(seed))
    try:
        campaign.prepare()
        try:
            for number in range(int(faults)):
                if number % 50 == 0:
                    campaign.recover()
                campaign.strike()
                campaign.hears_more(1)
            campaign.recover()
        finally:
            campaign.end()
        print(json.dumps(campaign.check()))
    finally:
        campaign.server.stop()


if __name__ == "__main__":
    main(*sys.argv[1:])
