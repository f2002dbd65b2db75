"""Models on disk: a folder for each set-up, a file for each case.

A file is replaced whole, under a lock, after merging in what other processes have added. A damaged file
counts as missing. If nothing can be written, what was measured lasts until the process ends.
"""

import hashlib
import json
import re
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from dlalang import files, places
from dlalang.models import records
from dlalang.models.cases import Case
from dlalang.models.pieces import Piece
from dlalang.models.records import DamagedError, Profile
from dlalang.native.setup import Setup
from dlalang.notices import warn_once

T = TypeVar("T")
_PROFILE = "profile.json"


class Store:
    def __init__(self, root: Path, setup: Setup) -> None:
        self.setup = setup
        words = re.sub("[^a-z0-9]+", "-", f"{setup.blas[:40]} {setup.threads}t".lower())
        self.folder = root / f"{words}-{hashlib.sha256(repr(tuple(setup)).encode()).hexdigest()[:10]}"
        self._models: dict[Case, list[Piece]] = {}
        self._profile: Profile | None = None

    def pieces(self, case: Case) -> list[Piece]:
        if case not in self._models:
            self._models[case] = self._stored(case)
        return self._models[case]

    def add(self, case: Case, new: list[Piece], superseded: Callable[[Piece], bool] = lambda piece: False) -> None:
        def merged() -> dict[str, Any]:
            old = [piece for piece in (*self.pieces(case), *self._stored(case)) if not superseded(piece)]
            self._models[case] = list({piece.domain: piece for piece in (*old, *new)}.values())
            return records.model_document(self.setup, case, self._models[case])

        self._write(self._path(case), merged)

    def cases(self) -> list[Case]:
        found = (_read(path, records.MODEL, records.read_model) for path in self.folder.glob("*.model.json"))
        return sorted({*(model[0] for model in found if model), *(c for c, p in self._models.items() if p)}, key=str)

    def profile(self) -> Profile | None:
        self._profile = self._profile or _read(self.folder / _PROFILE, records.PROFILE, records.read_profile)
        return self._profile

    def set_profile(self, profile: Profile, replaced: Profile | None = None) -> None:
        """A yardstick that another process has stored stays the unit, unless it is that of the `replaced` profile."""

        def merged() -> dict[str, Any]:
            stored = _read(self.folder / _PROFILE, records.PROFILE, records.read_profile)
            self._profile = profile
            if stored and stored.cycles and profile.cycles and not (replaced and replaced.cycles == stored.cycles):
                self._profile = profile.in_unit_of(stored)
            return records.document(records.PROFILE, self.setup, **self._profile._asdict())

        self._write(self.folder / _PROFILE, merged)

    def _path(self, case: Case) -> Path:
        return self.folder / (re.sub("[^A-Za-z0-9=-]+", "_", str(case)) + ".model.json")

    def _stored(self, case: Case) -> list[Piece]:
        model = _read(self._path(case), records.MODEL, records.read_model)
        return model[1] if model and model[0] == case else []

    def _write(self, path: Path, make: Callable[[], dict[str, Any]]) -> None:
        from filelock import FileLock

        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with FileLock(self.folder / "lock"):
                files.write_text(path, json.dumps(make()) + "\n")
        except OSError as error:
            make()
            reason = error.strerror or str(error).rpartition(": ")[2]
            warn_once(f"cannot save models in {self.folder} ({reason}): set DLALANG_HOME to keep them")


def _read(path: Path, kind: str, convert: Callable[[dict[str, Any], str], T]) -> T | None:
    try:
        return convert(records.parse(path.read_bytes(), kind, str(path)), str(path))
    except DamagedError as error:
        warn_once(f"{error}; it is ignored")
    except OSError:
        pass
    return None


def store_for(setup: Setup) -> Store:
    return _shared(places.home() / "models", setup)


_shared = cache(Store)


def all_stores() -> Iterator[Store]:
    for folder in sorted((places.home() / "models").glob("*/")):
        kinds = ((path, records.PROFILE if path.name == _PROFILE else records.MODEL) for path in folder.glob("*.json"))
        if setup := next(filter(None, (_read(path, kind, records.read_setup) for path, kind in kinds)), None):
            yield store_for(setup)
