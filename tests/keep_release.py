"""Keeps what a release stores and answers, for tests/releases.rs to hold every later one to.

Usage: keep_release.py target/release/smms tests/releases/VERSION postgres://EMPTY_DATABASE

It needs buf and pg_dump, and takes about a minute. The keys in what it keeps protect nothing.
"""

import json
import os
import shlex
import subprocess
import sys
import tempfile
import time
import zipfile
from datetime import datetime, timedelta, timezone
from pathlib import Path
from typing import Any

TODAY = datetime.now(timezone(timedelta(hours=10))).date()
DAYS = f"--from {TODAY - timedelta(9)} --to {TODAY - timedelta(1)}"
FIRST = TODAY - timedelta(3)
LATER = TODAY + timedelta(3)

FILES = {
    "fleet.csv": f"""\
nmi,serial,configuration,switches,collection_point,suffixes,interval_minutes,ct_ratio,groups,model,frmp,lnsp,mdp,mc,installed
6102000001,M1,1ph,contactor relay1,north,E1,30,,hot east,,RED,NET,DATA,MC1,{FIRST}
6102000002,M2,1ph,contactor,north,E1 B1,5,,hot west,,RED,NET,DATA,MC1,{FIRST}
6102000003,M3,1ph-2el,contactor,south,E1 E2,15,,hot west,,BLUE,NET,DATA,MC1,{FIRST}
6102000004,M4,3ph-ct,,south,E1 Q1,30,200/5,,,BLUE,NET,DATA,MC1,{FIRST}
6102000005,M5,1ph,contactor,south,E1,30,,east,,RED,NET,DATA,MC1,{FIRST}
6102000006,M6,1ph,contactor,south,E1,30,,,,RED,NET,DATA,MC1,{FIRST}
6102000007,D1,1ph,,bench,E1,5,,,acme,RED,NET,DATA,MC1,{TODAY}
""",
    "faults.toml": """\
[[fault]]
kind = "outage"
meters = ["M6"]
start = "5s"
duration = "1h"

[[fault]]
kind = "install"
meters = ["X1"]
via = "north"
""",
    "keys.csv": f"serial,encryption_key,authentication_key,master_key\nD1,{'1a' * 16},{'2b' * 16},{'3c' * 16}\n",
    "image.bin": "software" * 200,
    "old.csv": f"""\
100,NEM12,202601010400,OLDMDP,RED
200,6102000001,E1,1,E1,N1,OLD1,kWh,30,
300,{TODAY - timedelta(9):%Y%m%d},{",".join(["0.25"] * 48)},V,,,20260101040000,
400,1,40,A,,
400,41,48,S14,0,Estimated from the week before
900
""",
    "data/settings.toml": "keys.wrapping_key = '../wrapping.key'\nvalidation.max_amps = 2\n",
}

# With the meters answering. Between them, these leave most kinds of record, entry and instruction.
HISTORY = f"""\
send check --meter M1 M2 --wait
send override --action off --minutes 60 --group hot --yes --wait
send override --end --group hot --wait
send supply open --safety --reason "Wires down" --meter M2 --key order-1 --wait
send limit --kwh 2 --period 30 --minutes 600 --meter M1 --wait
send settings contactor.cycle-on=10 --group hot --yes --wait
send settings --read --meter M1 --wait
send han message --text "Planned outage, 9 to 11" --meter M1 --wait
send han status --meter M1 --wait
send read --meter M3 --wait
image keygen release.key
image trust release release.key.pub
image add image.bin --component meter --version 2.1 --key release.key
send upgrade --component meter --version 2.1 --meter M1 --wait
reads import old.csv
reads substitute --day {TODAY - timedelta(1)}
exceptions accept --day {TODAY - timedelta(1)} --nmi 6102000001 --note "It is real"
subscription create red --recipient RED --role frmp --from {FIRST}
subscription run red --wait
"""

# With no collector, so that what is sent stays open.
AFTERWARDS = f"""\
send upgrade --component meter --version 2.1 --group west --trial 1 --yes
send supply close --meter M1 --expires-in 1d
send override --action on --minutes 30 --meter M3 --at "{LATER} 12:00"
send reset-registers --reason "New tenant" --meter M3
rotation start --group east,west --megawatts 0.0001 --minutes 60 --longest-off 30 --at "{LATER} 17:00" --yes
schedule create read --name noon --group hot --today --at 12:00
fleet exchange M5 M8
fleet remove M4
site transfer 6102000001 --to BLUE --from {LATER}
site life-support 6102000003
site create 7102000001 --parent 6102000001 --classification small
nmi blocks add --participant NET 6102000100 6102000199
nmi allocate --participant NET --count 2 --key batch-1
rights grant load-control --to AGG --for 90d --nmi 6102000001 --mc MC1
token create --participant NET --role lnsp --name control-room
certificate create depot --point north --out depot.pem
safeguards approve-group east
safeguards stop --reason Drill
"""

QUESTIONS = f"""\
fleet export
reads export {DAYS}
reads export {DAYS} --format nem13 --nmi 6102000001
reads export --day {FIRST} --format csv --nmi 6102000003
fleet list --json
fleet show 6102000001 --json
fleet show 6102000005 --json
fleet waiting --json
site list --json
site changes --json
group list --json
command list --json
rotation list --json
campaign list --json
image list --json
image signers --json
settings show 6102000001 --json
han show 6102000001 --json
events --json
outages --json
reads versions --nmi 6102000001 {DAYS} --json
exceptions list --json
schedule list --json
subscription show red --json
nmi blocks --json
nmi allocations --json
rights list --json
token list --json
certificate list --json
model list --json
keys list --json
safeguards --json
levels --day {TODAY} --json
audit --json
"""

# A folder that lacks these two credentials replaces them.
FOLDERS_OWN = {"tokens": "admin", "certificates": "local"}


def lasting(answer: dict[str, Any]) -> dict[str, Any]:
    for key in FOLDERS_OWN.keys() & answer.keys():
        answer[key] = [it for it in answer[key] if it["name"] != FOLDERS_OWN[key]]
    return answer


class Host:
    """A scratch folder, with the data folder in it."""

    def __init__(self, binary: Path, folder: Path) -> None:
        self.binary, self.folder = binary, folder
        self.running: list[subprocess.Popen[bytes]] = []

    def run(self, line: str, check: bool = True) -> str:
        done = subprocess.run(
            self.words(line), cwd=self.folder, capture_output=True, check=False
        )
        if check and done.returncode == 2:
            sys.exit(f"{line}: {done.stderr.decode()}")
        return done.stdout.decode()

    def words(self, line: str) -> list[str]:
        return [str(self.binary), "--dir", "data", *shlex.split(line)]

    def start(self, line: str, ready: str) -> None:
        self.running.append(subprocess.Popen(self.words(line), cwd=self.folder))
        while ready not in self.run("status --json", check=False).replace(" ", ""):
            time.sleep(0.2)

    def stop(self) -> None:
        process = self.running.pop()
        process.terminate()
        process.wait()


def live(host: Host) -> dict[str, Any]:
    """Gives the answers of the server that it leaves running."""
    host.run("keys new-wrapping-key wrapping.key")
    host.start("serve --listen 127.0.0.1:0", '"now"')
    (host.folder / "acme.toml").write_text(host.run("model show generic"))
    for line in [
        "model add acme.toml",
        "fleet import fleet.csv",
        "keys import keys.csv",
    ]:
        host.run(line)
    host.start("sim --network ideal --faults faults.toml", '"validating":false')
    time.sleep(10)
    for line in HISTORY.splitlines():
        host.run(line)
    host.stop()
    for line in AFTERWARDS.splitlines():
        host.run(line)
    host.run("send check --nmi 6102999999", check=False)
    host.stop()
    host.start("serve --listen 127.0.0.1:0", '"validating":false')
    commands = json.loads(host.run("command list --json"))["commands"]
    questions = QUESTIONS.splitlines() + [
        f"command show {it['id']} --json" for it in commands
    ]
    answers = {line: host.run(line) for line in questions}
    return {
        q: lasting(json.loads(it)) if "--json" in q else it for q, it in answers.items()
    }


def keep(host: Host, out: Path, database: str) -> None:
    data = host.folder / "data"
    data.mkdir(mode=0o700)
    for name, text in FILES.items():
        (host.folder / name).write_text(text)
    answers = live(host)
    kept = {"time": json.loads(host.run("status --json"))["now"], "answers": answers}
    # Through --server, a backup has none of the folder's keys.
    os.environ["SMMS_TOKEN"] = (data / "admin.token").read_text().strip()
    host.run(
        f"backup backup --server {(data / 'address').read_text()} --ca data/ca.pem"
    )
    host.stop()
    out.mkdir(parents=True)
    (out / "answers.json").write_text(json.dumps(kept, indent=1) + "\n")
    with zipfile.ZipFile(out / "stores.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        names = ["wrapping.key", "backup", "data/settings.toml", "data/store"]
        for path in [host.folder / it for it in names] + sorted(
            (data / "store").rglob("*")
        ):
            archive.write(path, path.relative_to(host.folder))
        host.run(f"migrate --store {database}")
        dump = ["pg_dump", "--no-owner", "--schema", "smms*", database]
        archive.writestr("postgres.sql", subprocess.check_output(dump))
    image = [
        "--exclude-source-info",
        "--output",
        str(out / "api.binpb"),
    ]
    subprocess.run(
        ["buf", "build", str(Path(__file__).parents[1] / "proto"), *image], check=True
    )


def main() -> None:
    binary, out, database = sys.argv[1:]
    with tempfile.TemporaryDirectory() as folder:
        host = Host(Path(binary).resolve(), Path(folder))
        try:
            keep(host, Path(out), database)
        finally:
            while host.running:
                host.stop()


if __name__ == "__main__":
    main()
