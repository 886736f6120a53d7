"""Measures `smms collector` beside Gurux's Python client, on the same simulated meters.

Usage: dlms_benchmark.py target/release/smms [METERS]

Each reads one day of each meter, ciphered, and is charged its own process's CPU time.
"""

import json
import os
import re
import sys
import time
from contextlib import redirect_stdout
from pathlib import Path

from benchmarking import PATIENCE_SECONDS, Scratch, peak_megabytes, scratch, wait
from gurux_client import Session, meters_in

GURUX_METERS = 100


def cpu_seconds(process: int) -> float:
    fields = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def measure(place: Scratch, count: int) -> dict[str, float]:
    folder, start, run = place.folder, place.start, place.run
    run("keys new-wrapping-key wrapping.key")
    (folder / "settings.toml").write_text("keys.wrapping_key = 'wrapping.key'")
    start(
        "serve --listen 127.0.0.1:0 --console off --settings settings.toml",
        "server.log",
    )
    start(f"sim --dlms --meters {count} --out meters", "sim.log")
    wait(
        lambda: (
            (folder / "meters/collector.toml").exists() and "error" not in run("status")
        )
    )
    day = (folder / "meters/fleet.csv").read_text().split(",")[-1].strip()

    # It goes first, so that the collector has to find its counters moved on.
    few = meters_in(folder / "meters")[:GURUX_METERS]
    began, theirs = time.process_time(), []
    for meter in few:
        with redirect_stdout(None):
            session = Session(meter, "gmac")
            theirs.append(session.day(day))
        session.socket.close()
    gurux = len(few) / (time.process_time() - began)

    run("fleet import meters/fleet.csv")
    run("keys import meters/keys.csv")
    with (folder / "meters/collector.toml").open("a") as settings:
        settings.write(f"linger_seconds = {PATIENCE_SECONDS}\n")
    began = time.monotonic()
    collector = start("collector --config meters/collector.toml", "collector.log")
    wait(lambda: run(f"reads status --day {day}")["read_count"] == count)
    spent, took = cpu_seconds(collector.pid), time.monotonic() - began
    peak = peak_megabytes(collector)
    time.sleep(1.5)

    nem12 = run(f"reads export --from {day} --to {day}")["data"]
    days = [
        line.split(",")[2:290] for line in nem12.splitlines() if line.startswith("300,")
    ]
    ours = [round(1000 * sum(map(float, values))) for values in days]
    if ours[: 2 * len(few)] != [energy for meter in theirs for energy in meter]:
        sys.exit("The two do not read the same energy.")
    sessions = re.findall(r"sessions open: ([\d,]+)", (folder / "sim.log").read_text())
    return {
        "meters": count,
        "sessions_at_once": max(int(it.replace(",", "")) for it in sessions),
        "collector_seconds": round(took, 1),
        "collector_peak_mb": peak,
        "collector_days_per_cpu_second": round(count / spent, 1),
        "gurux_days_per_cpu_second": round(gurux, 1),
        "ratio": round(count / spent / gurux, 1),
    }


def main(smms: str, count: str = "5000") -> None:
    with scratch(smms) as place:
        print(json.dumps(measure(place, int(count)), indent=2))


if __name__ == "__main__":
    main(*sys.argv[1:])
