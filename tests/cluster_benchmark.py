"""Times how three nodes with a large fleet get over a kill, and over being restarted one by one.

Usage: cluster_benchmark.py target/release/smms postgres://… [METERS]

It needs `psql`, and an empty database, which it leaves empty.
"""

import csv
import json
import re
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import islice
from typing import Any

from benchmarking import Scratch, peak_megabytes, scratch, wait

SHARED_FILES = ["ca.pem", "ca.key", "admin.token", "collector.pem"]
SHARES = 16
GROUPS_PER_COMMAND = 50


def sql(url: str, statement: str) -> str:
    words = ["psql", "--no-psqlrc", "--quiet", "-At", url, "--command", statement]
    return subprocess.run(words, capture_output=True, text=True, check=True).stdout


def seconds(work: Callable[[], object]) -> float:
    began = time.monotonic()
    work()
    return round(time.monotonic() - began, 1)


def free_ports() -> Iterator[int]:
    """Below those that the system gives out, so that a node finds its own free again."""
    for port in range(31_000, 32_000):
        with suppress(OSError):
            socket.create_server(("127.0.0.1", port)).close()
            yield port


class Cluster:
    def __init__(self, place: Scratch, url: str, count: int) -> None:
        self.place, self.url = place, url
        self.ports = list(islice(free_ports(), 3))
        self.nodes: dict[int, subprocess.Popen[bytes]] = {}
        self.start(0)
        for index in [1, 2]:
            (place.folder / f"node{index}").mkdir(mode=0o700)
            for name in SHARED_FILES:
                shutil.copy(
                    place.folder / "node0" / name, place.folder / f"node{index}"
                )
            self.start(index)
        place.run(f"fleet generate --meters {count} --network ideal --out fleet.csv")
        self.at(0, "fleet import fleet.csv")
        with (place.folder / "fleet.csv").open() as fleet:
            last = {row["collection_point"]: row for row in csv.DictReader(fleet)}
        self.serials = [row["serial"] for row in last.values()]
        # The generator gives each point a feeder.
        self.feeders = [
            re.findall(r"feeder-\d+", it["groups"])[0] for it in last.values()
        ]

    def at(self, index: int, line: str) -> Any:
        answer = self.place.run(f"{line} --dir node{index}")
        if "error" in answer:
            sys.exit(f"`smms {line[:40]}` failed at node {index}: {answer['error']}")
        return answer

    def start(self, index: int) -> None:
        """Until it has its part of the shares."""
        self.nodes[index] = self.place.start(
            f"serve --dir node{index} --listen 127.0.0.1:{self.ports[index]} "
            f"--console off --store {self.url}",
            f"node{index}.log",
        )

        def is_even() -> bool:
            nodes = self.place.run(f"status --dir node{index}").get("nodes", [])
            held = [len(node["shares"]) for node in nodes]
            live = len(self.nodes)
            return (len(held), sum(held)) == (live, SHARES) and min(
                held
            ) >= SHARES // live

        wait(is_even)

    def restart(self, index: int) -> None:
        self.nodes[index].terminate()
        self.nodes[index].wait()
        self.start(index)

    def reach_every_point(self, index: int) -> None:
        meters = ",".join(self.serials)
        sent = self.at(index, f"send check --priority high --wait --meter {meters}")
        if sent["states"] != {"done": len(self.serials)}:
            sys.exit(f"Not every point answered: {sent['states']}")

    def kill(self, index: int) -> float:
        self.nodes.pop(index).kill()
        return seconds(lambda: self.reach_every_point((index + 1) % 3))

    def kill_under_load(self, index: int, count: int) -> float:
        """While every meter has a command."""
        other, sent = (index + 1) % 3, []
        for first in range(0, len(self.feeders), GROUPS_PER_COMMAND):
            groups = ",".join(self.feeders[first : first + GROUPS_PER_COMMAND])
            sent.append(
                self.at(other, f"send check --priority normal --group {groups}")
            )
        wait(lambda: self.at(other, "status")["open_delivery_count"] <= count * 3 / 4)
        took = self.kill(index)
        wait(lambda: self.at(other, "status")["open_delivery_count"] == 0)
        states = [self.at(other, f"command show {it['id']}")["states"] for it in sent]
        if sum(it.get("done", 0) for it in states) != count:
            sys.exit(f"Not every delivery is done: {states}")
        return took

    def longest_wait_over_restart(self, index: int) -> float:
        with ThreadPoolExecutor() as pool:
            restart, waits = pool.submit(self.restart, index), []
            while not restart.done():
                waits.append(seconds(lambda: self.reach_every_point((index + 1) % 3)))
            restart.result()
        return max(waits)


def measure(place: Scratch, url: str, count: int) -> dict[str, float]:
    cluster = Cluster(place, url, count)

    def unread() -> int:
        return int(cluster.at(1, "status")["unread_count"])

    figures: dict[str, float] = {"meters": count, "points": len(cluster.serials)}
    wait(lambda: unread() == count)
    began, nodes = time.monotonic(), ",".join(f"127.0.0.1:{it}" for it in cluster.ports)
    identity = "--ca node0/ca.pem --certificate node0/collector.pem"
    place.start(f"sim --server {nodes} {identity} --network ideal", "sim.log")
    wait(lambda: unread() <= count * 2 / 3)
    # The first also validates.
    figures["kill_in_the_night_seconds"] = cluster.kill(0)
    wait(lambda: unread() == 0)
    figures["night_seconds"] = round(time.monotonic() - began, 1)
    wait(lambda: not any(cluster.at(it, "status")["validating"] for it in [1, 2]))
    figures["validated_seconds"] = round(time.monotonic() - began, 1)
    stored = sql(url, "SELECT count(DISTINCT serial) FROM smms.reads")
    if int(stored) != count:
        sys.exit(f"Only {int(stored)} meters' days are stored.")
    figures["node_peak_mb"] = max(map(peak_megabytes, cluster.nodes.values()))
    figures["rejoin_seconds"] = seconds(lambda: cluster.start(0))
    figures["kill_seconds"] = cluster.kill(1)
    cluster.start(1)
    figures["kill_under_load_seconds"] = cluster.kill_under_load(2, count)
    cluster.start(2)
    figures["longest_wait_over_restarts_seconds"] = max(
        map(cluster.longest_wait_over_restart, range(3))
    )
    return figures


def main(smms: str, url: str, count: str = "1000000") -> None:
    if sql(url, "SELECT 1 FROM pg_namespace WHERE nspname LIKE 'smms%'"):
        sys.exit("The database has been used already. Give an empty one.")
    try:
        with scratch(smms) as place:
            print(json.dumps(measure(place, url, int(count)), indent=2))
    finally:
        sql(url, "DROP SCHEMA IF EXISTS smms, smms_report CASCADE")


if __name__ == "__main__":
    main(*sys.argv[1:])
