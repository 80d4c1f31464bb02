"""Keyword arguments as the command's options."""

from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from wavevol._core import OptionError


class Options(NamedTuple):
    flags: list[str]
    weights: list[tuple[str, str, float]]
    alerts: list[list[str]]
    sections: list[tuple[str, list[str]]]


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


def _flags(options: Mapping[str, object]) -> list[str]:
    """A trailing underscore is dropped, so that `from_` can stand for `--from`."""
    return [
        "--" + name.rstrip("_").replace("_", "-") + ("" if value is True else f"={_text(value)}")
        for name, value in options.items()
        if value is not None and value is not False
    ]


def _alert(rule: Mapping[str, Any]) -> list[str]:
    """A symbol's name may hold a comma, so each has a flag of its own."""
    names = rule.get("symbols", [])
    names = [names] if isinstance(names, str) else names
    return _flags({**rule, "symbols": None}) + [f"--symbols={name}" for name in names]


def parsed(options: Mapping[str, Any]) -> Options:
    """`portfolios` and `symbols` may be mappings, and `alerts` a list of them."""
    rest = dict(options)
    portfolios: Mapping[str, Any]
    sections: Mapping[str, Any]
    portfolios, sections = (
        rest.pop(name) if isinstance(rest.get(name), Mapping) else {}
        for name in ("portfolios", "symbols")
    )
    alerts = rest.pop("alerts", None) or []
    try:
        weights = [
            (str(name), str(symbol), float(weight))
            for name, members in portfolios.items()
            for symbol, weight in members.items()
        ]
        by_symbol = [(str(name), _flags(own)) for name, own in sections.items()]
        return Options(_flags(rest), weights, [_alert(rule) for rule in alerts], by_symbol)
    except (AttributeError, TypeError, ValueError) as error:
        raise OptionError(
            "give portfolios as {name: {symbol: weight}}, symbols as {name: {option: value}},"
            " and alerts as [{key: value}]"
        ) from error
