"""Prints each channel's count and total, in Wh or varh, as PyPI nemreader reads them."""

import sys
from decimal import Decimal
from pathlib import Path

from nemreader import NEMFile


def main(paths: list[str]) -> None:
    for path in paths:
        readings = NEMFile(path, strict=True).nem_data().readings
        for nmi, channels in sorted(readings.items()):
            for suffix, reads in sorted(channels.items()):
                kilo = sum((Decimal(str(read.read_value)) for read in reads), Decimal())
                total = format((kilo * 1000).normalize(), "f")
                print(Path(path).name, nmi, suffix, len(reads), total, sep=",")


if __name__ == "__main__":
    main(sys.argv[1:])
