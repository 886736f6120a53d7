"""Runs the binary for a benchmark, in a scratch folder."""

import json
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

PATIENCE_SECONDS = 600


def wait(reached: Callable[[], object]) -> None:
    started = time.monotonic()
    while not reached():
        if time.monotonic() - started > PATIENCE_SECONDS:
            sys.exit("The run did not finish.")
        time.sleep(0.5)


def peak_megabytes(process: subprocess.Popen[bytes]) -> int:
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(re.findall(r"VmHWM:\s+(\d+)", status)[0]) // 1024


@dataclass
class Scratch:
    smms: Path
    folder: Path
    stack: ExitStack

    def start(self, line: str, log: str) -> subprocess.Popen[bytes]:
        out = self.stack.enter_context((self.folder / log).open("a"))
        process = subprocess.Popen(
            [self.smms, *line.split()], cwd=self.folder, stdout=out, stderr=out
        )
        self.stack.callback(process.wait)
        self.stack.callback(process.kill)
        return process

    def run(self, line: str) -> Any:
        words = [str(self.smms), *line.split(), "--json"]
        done = subprocess.run(
            words,
            cwd=self.folder,
            capture_output=True,
            check=False,
            timeout=PATIENCE_SECONDS,
        )
        return json.loads(done.stdout)


@contextmanager
def scratch(smms: str) -> Iterator[Scratch]:
    """What was started in it is killed before the folder is removed."""
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        yield Scratch(Path(smms).resolve(), Path(folder), stack)
