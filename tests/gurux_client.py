"""Reads and switches a meter of `smms sim --dlms` with PyPI gurux-dlms.

Usage: gurux_client.py FOLDER none|lls|gmac DAY

It prints the first meter's serial, the day's energy of each channel in Wh, and the state of its
supply contactor before a disconnection, after it, and after a reconnection.
"""

import csv
import socket
import sys
from contextlib import redirect_stdout
from datetime import datetime, timedelta, timezone
from pathlib import Path
from typing import Any, NamedTuple

from gurux_dlms import GXByteBuffer, GXDateTime, GXReplyData
from gurux_dlms.enums import Authentication, InterfaceType, Security
from gurux_dlms.objects import GXDLMSData, GXDLMSDisconnectControl, GXDLMSProfileGeneric
from gurux_dlms.secure import GXDLMSSecureClient

AEST = timezone(timedelta(hours=10))


class Meter(NamedTuple):
    address: str
    keys: dict[str, str]


def meters_in(folder: Path) -> list[Meter]:
    def rows(name: str) -> list[dict[str, str]]:
        path = folder / name
        return (
            list(csv.DictReader(path.read_text().splitlines())) if path.exists() else []
        )

    keys = {row["serial"]: row for row in rows("keys.csv")}
    return [
        Meter(it["address"], keys.get(it["serial"], {})) for it in rows("addresses.csv")
    ]


class Session:
    """One association, as the management client."""

    def __init__(self, meter: Meter, security: str, counter: int = 1) -> None:
        scheme, place = meter.address.split("://")
        host, port = place.split(":")
        self.socket = socket.create_connection((host, int(port)), timeout=30)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        how = {"none": Authentication.NONE, "lls": Authentication.LOW}
        self.client = client = GXDLMSSecureClient(
            True,
            1,
            1,
            how.get(security, Authentication.HIGH_GMAC),
            meter.keys.get("password") or None,
            InterfaceType.HDLC if scheme == "hdlc" else InterfaceType.WRAPPER,
        )
        if security == "gmac":
            client.ciphering.security = Security.AUTHENTICATION_ENCRYPTION
            client.ciphering.systemTitle = b"GRX00001"
            client.ciphering.blockCipherKey = bytes.fromhex(
                meter.keys["encryption_key"]
            )
            client.ciphering.authenticationKey = bytes.fromhex(
                meter.keys["authentication_key"]
            )
            client.ciphering.invocationCounter = counter
        if scheme == "hdlc":
            client.parseUAResponse(self.ask([client.snrmRequest()]).data)
        client.parseAareResponse(self.ask(client.aarqRequest()).data)
        if security == "gmac":
            answer = self.ask(client.getApplicationAssociationRequest())
            client.parseApplicationAssociationResponse(answer.data)

    def exchange(self, frame: bytes, reply: Any) -> None:
        self.socket.sendall(bytes(frame))
        heard = GXByteBuffer()
        while True:
            more = self.socket.recv(65536)
            if not more:
                raise ConnectionError("The meter hung up.")
            heard.set(more)
            if self.client.getData(heard, reply):
                break
        if reply.error:
            raise RuntimeError(f"The meter answered with error {reply.error}.")

    def ask(self, frames: list[bytes]) -> Any:
        reply = GXReplyData()
        for frame in frames:
            reply.clear()
            self.exchange(frame, reply)
            while reply.isMoreData():
                self.exchange(self.client.receiverReady(reply), reply)
        return reply

    def read(self, item: Any, attribute: int) -> Any:
        reply = self.ask(self.client.read(item, attribute))
        return self.client.updateValue(item, attribute, reply.value)

    def day(self, day: str) -> list[int]:
        """Each channel's energy, from the running totals at both midnights."""
        profile = GXDLMSProfileGeneric("1.0.99.1.0.255")
        self.read(profile, 3)
        start = datetime.fromisoformat(day).replace(tzinfo=AEST)
        ends = (GXDateTime(it) for it in (start, start + timedelta(days=1)))
        reply = self.ask(self.client.readRowsByRange(profile, *ends))
        self.client.updateValue(profile, 2, reply.value)
        rows = profile.buffer
        if len(rows) != 289:
            raise RuntimeError(f"The day has {len(rows)} rows.")
        return [
            int(last - first)
            for first, last in zip(rows[0][2:], rows[-1][2:], strict=True)
        ]


def read_and_switch(folder: str, security: str, day: str) -> list[object]:
    session = Session(meters_in(Path(folder))[0], security)
    objects = session.client.parseObjects(
        session.ask([session.client.getObjectsRequest()]).data
    )
    if not any(it.logicalName == "0.0.96.3.10.255" for it in objects):
        sys.exit("The meter lists no supply contactor.")
    serial = bytes(session.read(GXDLMSData("0.0.96.1.0.255"), 2)).decode()
    supply = GXDLMSDisconnectControl("0.0.96.3.10.255")
    states = [int(session.read(supply, 3))]
    for method in (supply.remoteDisconnect, supply.remoteReconnect):
        session.ask(method(session.client))
        states.append(int(session.read(supply, 3)))
    found = [serial, *session.day(day), *states]
    session.ask(session.client.releaseRequest() or [])
    return found


if __name__ == "__main__":
    # Gurux prints as it ciphers.
    with redirect_stdout(None):
        outcome = read_and_switch(*sys.argv[1:])
    print(*outcome)
