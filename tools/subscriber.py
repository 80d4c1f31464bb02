#!/usr/bin/env python3
"""Prints a running monitor's forecasts and flags: subscriber.py HOST:PORT [SYMBOL...]

HOST:PORT is the address given to --tcp. Needs msgpack. A token comes from WAVEVOL_TOKEN.
"""

import os
import socket
import sys
from collections.abc import Iterator, Sequence
from typing import Any

import msgpack

# Heartbeats come each second, so a longer silence is a lost connection.
SILENCE_SECONDS = 10


def subscribe(
    address: str, symbols: Sequence[str] = (), events: Sequence[str] = ()
) -> Iterator[dict[str, Any]]:
    """Each symbol's latest state and then live events, until the monitor ends."""
    host, _, port = address.rpartition(":")
    with socket.create_connection((host.strip("[]"), int(port)), SILENCE_SECONDS) as connection:
        request = {"symbols": symbols, "events": events, "token": os.environ.get("WAVEVOL_TOKEN")}
        connection.sendall(msgpack.packb(request))
        for event in msgpack.Unpacker(connection.makefile("rb", buffering=0)):
            if event["type"] == "error":
                raise ConnectionError(event["detail"])
            if event["type"] != "heartbeat":
                yield event


def describe(event: dict[str, Any]) -> str:
    if event["type"] in ("jump", "burst"):
        return f"{event['type']} {event['state']} {event['return']:+.4%}"
    return "  ".join(f"{each['seconds']}s {each['volatility']:.1%}" for each in event["horizons"])


def main() -> None:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    try:
        for event in subscribe(sys.argv[1], sys.argv[2:], ["forecast", "jump", "burst"]):
            print(event["time"], event["symbol"], describe(event), flush=True)
    except (OSError, ValueError) as error:
        sys.exit(f"{sys.argv[1]}: {error}")


if __name__ == "__main__":
    main()
