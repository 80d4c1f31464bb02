#!/usr/bin/env python3
"""Prints a running monitor's forecasts and flags: subscriber.py HOST:PORT [SYMBOL...]

HOST:PORT is the address given to --tcp. Needs msgpack. A token comes from WAVEVOL_TOKEN.
"""

import logging
import os
import socket
import sys
import time
from collections.abc import Iterator, Sequence
from typing import Any

import msgpack

Event = dict[str, Any]

# Heartbeats come each second, so a longer silence is a lost connection.
SILENCE_SECONDS = 10
PAUSE_SECONDS = 0.1


class RefusedError(ConnectionError):
    """Another attempt would fare no better, as with a wrong token or a cursor that is too old."""


def messages(address: str, request: dict[str, Any]) -> Iterator[Event]:
    """What one connection brings."""
    host, _, port = address.rpartition(":")
    with socket.create_connection((host.strip("[]"), int(port)), SILENCE_SECONDS) as connection:
        connection.sendall(msgpack.packb(request))
        for message in msgpack.Unpacker(connection.makefile("rb", buffering=0)):
            if message["type"] == "error":
                failure = ConnectionError if message.get("temporary") else RefusedError
                raise failure(message["detail"])
            yield message


def is_repeat(event: Event, last: Event | None) -> bool:
    """After a crash, a recording publishes its last events again under the same numbers."""
    return last is not None and last["seq"] >= event["seq"] and last["time_ns"] >= event["time_ns"]


def subscribe(
    address: str, symbols: Sequence[str] = (), events: Sequence[str] = (), retry_for: float = 30
) -> Iterator[Event]:
    """Each symbol's latest state and then live events, until the monitor ends.

    After a lost connection or a restart it resumes with no hole or repeat, if the monitor is back
    within `retry_for` seconds.
    """
    asked = {"symbols": symbols, "events": events, "token": os.environ.get("WAVEVOL_TOKEN")}
    cursor = ""
    latest: dict[tuple[str, int, str], Event] = {}
    is_stopping = is_durable = False
    lost: tuple[float, OSError | None] | None = None
    while True:
        before, error = None, None
        try:
            for message in messages(address, {**asked, "after": cursor, "latest": not cursor}):
                if "cursor" in message:
                    cursor, lost = message.pop("cursor"), None
                    before = dict(latest) if before is None else before
                elif cursor:
                    # The monitor began before it had the request, and will begin again.
                    continue
                if message["type"] == "heartbeat":
                    is_stopping, is_durable = (
                        message.get("last", False),
                        message.get("durable", False),
                    )
                    if message.get("thinned"):
                        logging.warning("resumed with every flag, but only some of the forecasts")
                    continue
                key = (message["symbol"], message["epoch"], message["type"])
                if not is_repeat(message, (before or {}).get(key)):
                    latest[key] = message
                    yield message
        except RefusedError:
            raise
        except OSError as failure:
            error = None if is_stopping else failure
        lost = lost or (time.monotonic(), error)
        if (
            not cursor
            or (is_stopping and not is_durable)
            or time.monotonic() - lost[0] >= retry_for
        ):
            if lost[1]:
                raise lost[1]
            return
        time.sleep(PAUSE_SECONDS)


def describe(event: Event) -> str:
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
