"""Writes an experiment's settings into the text of its .toml file, so that comments and order stay."""

import re
import tomllib
from collections.abc import Callable, Mapping, MutableMapping, MutableSequence
from contextlib import suppress
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

_SERIES = re.compile(r"^((?:[ \t]*#.*\n)*[ \t]*\[\[series\]\])", re.MULTILINE)
"""With the comments above it, which tomlkit would count to the table before."""


def rewritten(text: str, settings: Mapping[str, Any]) -> str:
    for way in (_by_series, _as_a_whole):
        with suppress(TOMLKitError, tomllib.TOMLDecodeError):
            if tomllib.loads(changed := way(text, settings)) == settings:
                return changed
    return _by_series("", settings)


def _as_a_whole(text: str, settings: Mapping[str, Any]) -> str:
    _update(document := tomlkit.parse(text), settings)
    return tomlkit.dumps(document)


def _by_series(text: str, settings: Mapping[str, Any]) -> str:
    """A series takes the text of an equal one, or else of the next that is about the same routines."""
    head, *pieces = _SERIES.split(text)
    spare = [header + body for header, body in zip(pieces[::2], pieces[1::2], strict=True)]
    parts = [_as_a_whole(head, {key: value for key, value in settings.items() if key != "series"})]
    kept = [_taken(spare, series, lambda one: one) for series in settings["series"]]
    for series, old in zip(settings["series"], kept, strict=True):
        document: Any = tomlkit.parse(old or _taken(spare, series, _subject) or "\n[[series]]\n")
        _update(document["series"][0], series, is_inner=True)
        parts.append(tomlkit.dumps(document))
    return "".join(part if part.endswith("\n") else f"{part}\n" for part in parts)


def _subject(series: Mapping[str, Any]) -> object:
    return series.get("target") or [call.split()[:1] for call in series.get("calls", ())]


def _taken(spare: list[str], series: Mapping[str, Any], key: Callable[[Any], object]) -> str:
    for text in spare:
        if key(tomllib.loads(text)["series"][0]) == key(series):
            spare.remove(text)
            return text
    return ""


def _update(table: MutableMapping[str, Any], wanted: Mapping[str, Any], is_inner: bool = False) -> None:
    for key in [key for key in table if key not in wanted]:
        del table[key]
    for key, value in wanted.items():
        if table.get(key) == value:
            continue
        if isinstance(value, Mapping) and is_inner:
            table.setdefault(key, tomlkit.inline_table())
        old = table.get(key)
        if isinstance(value, Mapping) and isinstance(old, MutableMapping):
            _update(old, value)
        elif isinstance(value, list) and isinstance(old, MutableSequence) and len(old) == len(value):
            for place in (place for place, item in enumerate(value) if old[place] != item):
                old[place] = value[place]
        else:
            table[key] = value
