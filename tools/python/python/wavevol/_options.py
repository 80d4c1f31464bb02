"""Keyword arguments as flags."""

from collections.abc import Mapping
from datetime import datetime, timedelta


def _text(value: object) -> str:
    if isinstance(value, timedelta):
        return f"{value // timedelta(milliseconds=1)}ms"
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, Mapping):
        return ",".join(f"{key}={item}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return ",".join(map(_text, value))
    return str(value)


def flags(options: Mapping[str, object]) -> list[str]:
    """A trailing underscore is dropped, so that `from_` can stand for `--from`."""
    return [
        "--" + name.rstrip("_").replace("_", "-") + ("" if value is True else f"={_text(value)}")
        for name, value in options.items()
        if value is not None and value is not False
    ]
