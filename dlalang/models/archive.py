"""All models of some set-ups in one file, to carry them to another machine."""

import json
from collections.abc import Iterable
from pathlib import Path

from dlalang import files
from dlalang.models import records
from dlalang.models.records import DamagedError
from dlalang.models.store import Store, store_for

_LARGEST = 1 << 30


def content_of(stores: Iterable[Store]) -> tuple[bytes, int]:
    """The archive, and the number of models in it."""
    profiles, models = [], []
    for store in stores:
        if profile := store.profile():
            profiles.append(records.document(records.PROFILE, store.setup, **profile._asdict()))
        models += [records.model_document(store.setup, case, store.pieces(case)) for case in store.cases()]
    return json.dumps(records.document(records.ARCHIVE, None, profiles=profiles, models=models)).encode(), len(models)


def export_models(stores: Iterable[Store], path: Path) -> int:
    content, count = content_of(stores)
    with files.replacing(path) as file:
        file.write(content)
    return count


def import_models(path: Path) -> dict[Store, int]:
    return import_content(files.decode(files.read_bytes(path, _LARGEST), str(path)).encode(), str(path))


def import_content(content: bytes, name: str) -> dict[Store, int]:
    """Each model joins those of its own set-up. Nothing is stored unless the whole archive is sound."""
    found = records.parse(content, records.ARCHIVE, name)
    if not isinstance(found.get("profiles"), list) or not isinstance(found.get("models"), list):
        raise DamagedError(f"{name} is damaged: it lacks its lists of profiles and models")
    profiles = [records.checked(part, records.PROFILE, name) for part in found["profiles"]]
    models = [records.checked(part, records.MODEL, name) for part in found["models"]]
    paced = [(store_for(records.read_setup(part, name)), records.read_profile(part, name)) for part in profiles]
    fitted = [(store_for(records.read_setup(part, name)), *records.read_model(part, name)) for part in models]
    counts: dict[Store, int] = {}
    units: dict[Store, float] = {}
    for store, profile in paced:
        if not store.profile():
            store.set_profile(profile)
        if (own := store.profile()) and own.cycles and profile.cycles:
            units[store] = profile.cycles / own.cycles
    for store, case, pieces in fitted:
        store.add(case, [piece.scaled(units.get(store, 1.0)) for piece in pieces])
        counts[store] = counts.get(store, 0) + 1
    return counts
