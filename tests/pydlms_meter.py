"""Serves PyPI pydlms's example meter on loopback, with yesterday in its load profile.

Usage: pydlms_meter.py wrapper|hdlc none|lls|gmac FIRST_ROW_SECONDS IMAGE_FILE

It prints its port. Each quarter of an hour from the first row, its total rises by the row's
number, in Wh. An image that it is sent is written to IMAGE_FILE when it is activated.
"""

import struct
import sys
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from pydlms import DlmsData, Mechanism, ObisCode
from pydlms.simulator import ClientProfile, ImageTransferTarget, example_meter, serve

ENCRYPTION_KEY = bytes(range(16))
AUTHENTICATION_KEY = bytes(range(0xD0, 0xE0))
GENERAL_BLOCKS = 0x200000
ROWS = 97


def stamp(seconds: float) -> Any:
    it = datetime.fromtimestamp(seconds, UTC)
    fields = (it.year, it.month, it.day, it.isoweekday(), it.hour, it.minute, it.second)
    return DlmsData.octet_string(struct.pack(">H7BhB", *fields, 0, 0, 0))


def main(transport: str, security: str, first_row: str, image_file: str) -> None:
    keys = {"encryption_key": ENCRYPTION_KEY, "authentication_key": AUTHENTICATION_KEY}
    meter = example_meter(**(keys if security == "gmac" else {}))
    meter.clients[1] = {
        "none": ClientProfile(),
        "lls": ClientProfile(Mechanism.LLS, b"12345678"),
        "gmac": ClientProfile(Mechanism.HLS_GMAC, ciphered=True),
    }[security]
    if security == "lls":
        meter.conformance |= GENERAL_BLOCKS
    rows = [
        [
            stamp(int(first_row) + 900 * row),
            DlmsData.uint32(5000 + row * (row + 1) // 2),
        ]
        for row in range(ROWS)
    ]
    profile = meter.objects[7, ObisCode(1, 0, 99, 1, 0, 255)]
    profile[2] = DlmsData.array([DlmsData.structure(row) for row in rows])
    meter.add_object(1, "1.0.0.2.0.255", {2: DlmsData.visible_string("1.0")})
    target = ImageTransferTarget(200, drop_blocks=[3, 50], verify_steps=1).install(
        meter
    )
    server = serve(meter, hdlc=transport == "hdlc")
    print(server.server_address[1], flush=True)
    while True:
        with meter.lock:
            meter.objects[8, ObisCode(0, 0, 1, 0, 0, 255)][2] = stamp(time.time())
            if target.activated and not Path(image_file).exists():
                Path(image_file).write_bytes(target.image() or b"")
        time.sleep(0.1)


if __name__ == "__main__":
    main(*sys.argv[1:])
