"""The JSON form of what is stored. docs/formats.md describes it. Reading checks everything and runs nothing."""

import json
import math
from typing import Any, NamedTuple

import numpy as np

from dlalang.dtypes import Floats
from dlalang.errors import InputError
from dlalang.kernels.spec import FLAG_VALUES
from dlalang.models import cases
from dlalang.models.cases import Case
from dlalang.models.domains import Domain
from dlalang.models.layouts import LAYOUTS
from dlalang.models.pieces import Piece
from dlalang.native.setup import Setup

VERSION = 1
_BETWEEN_INTERRUPTS = 2e-3
MODEL, PROFILE, ARCHIVE = "dlalang-model", "dlalang-profile", "dlalang-models"


class DamagedError(InputError):
    pass


class Profile(NamedTuple):
    """What is known about a set-up apart from its models."""

    paces: tuple[float, ...]
    """Recent times of the yardstick in seconds, the oldest first."""
    peak: float
    """GFLOP/s in double precision."""
    checked: float
    """When the pace was last looked at, in seconds since 1970."""
    cycles: float = 0.0
    """Of the yardstick, or 0 if they were never counted."""
    calm: float = 0.0
    """The load that the gate reads on the calm machine, or 0."""
    interrupts: float = 0.0
    """What they add to a long time, relative."""
    settled: float = 0.0
    """The pace at which times are reported, or 0 for the median of the recent ones."""
    doubt: float = 0.0
    """The relative deviation that disturbances have left in `cycles`."""

    @property
    def pace(self) -> float:
        return self.settled or float(np.median(self.paces))

    @property
    def seconds_per_cycle(self) -> float:
        return self.pace / self.cycles

    def pace_at_rate_of(self, other: "Profile") -> float:
        return self.cycles * other.seconds_per_cycle if self.cycles and other.cycles else self.pace

    def interrupted(self, seconds: Floats) -> Floats:
        """The factor by which interrupts lengthen a median. Most short samples meet none."""
        return 1 + self.interrupts * seconds / (seconds + _BETWEEN_INTERRUPTS)

    def in_unit_of(self, other: "Profile") -> "Profile":
        """With the same clock rate, and the other's yardstick."""
        ratio = other.cycles / self.cycles
        paces = tuple(pace * ratio for pace in self.paces)
        return self._replace(paces=paces, cycles=other.cycles, settled=self.settled * ratio, doubt=other.doubt)

    @property
    def spread(self) -> float:
        """How far the pace wanders, as a relative deviation."""
        return float(np.std(np.clip(np.log(np.array(self.paces) / self.pace), -0.3, 0.3)))


def document(kind: str, setup: Setup | None, **content: Any) -> dict[str, Any]:
    return {"format": kind, "version": VERSION, **({"setup": setup._asdict()} if setup else {}), **content}


def parse(content: bytes, kind: str, name: str) -> dict[str, Any]:
    try:
        found = json.loads(content)
    except (ValueError, RecursionError):
        raise DamagedError(f"{name} is damaged: it is not complete JSON") from None
    return checked(found, kind, name)


def checked(found: Any, kind: str, name: str) -> dict[str, Any]:
    if not isinstance(found, dict) or found.get("format") != kind or not isinstance(found.get("version"), int):
        raise DamagedError(f"{name} is not in the format '{kind}'")
    if found["version"] > VERSION:
        raise InputError(
            f"{name} has format version {found['version']}, and this dlalang reads up to {VERSION}: "
            "upgrade dlalang, or point DLALANG_HOME at another folder"
        )
    return found


def model_document(setup: Setup, case: Case, pieces: list[Piece]) -> dict[str, Any]:
    def record(piece: Piece) -> dict[str, Any]:
        fields = piece._asdict() | {"coefficients": piece.coefficients.tolist()}
        return fields.pop("domain")._asdict() | fields  # type: ignore[no-any-return]

    fields = {name: value for name, value in case._asdict().items() if value or name != "schur"}
    return document(MODEL, setup, case=fields, pieces=list(map(record, pieces)))


def read_setup(found: dict[str, Any], name: str) -> Setup:
    match found.get("setup"):
        case {"cpu": str(cpu), "blas": str(blas), "threads": int(threads)} if threads > 0:
            return Setup(cpu, blas, threads)
    raise DamagedError(f"{name} is damaged: it names no set-up")


def read_model(found: dict[str, Any], name: str) -> tuple[Case, list[Piece]]:
    try:
        case = _case(found["case"])
        return case, [_piece(record, len(case.spec.sizes)) for record in found["pieces"]]
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise DamagedError(f"{name} is damaged: it holds no valid model ({error})") from None


def read_profile(found: dict[str, Any], name: str) -> Profile:
    try:
        gated = [float(found.get(key, 0)) for key in ("cycles", "calm", "interrupts", "settled", "doubt")]
        profile = Profile(tuple(map(float, found["paces"])), float(found["peak"]), float(found["checked"]), *gated)
        _require(all(0 <= x < math.inf for x in gated), "numbers")
        _require(bool(profile.paces) and all(0 < x < math.inf for x in (*profile.paces, profile.peak)), "numbers")
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise DamagedError(f"{name} is damaged: it holds no valid profile ({error})") from None
    return profile


def _require(condition: bool, what: str) -> None:
    if not condition:
        raise ValueError(f"bad {what}")


def _case(record: dict[str, Any]) -> Case:
    fields: dict[str, Any] = {key: tuple(value) if isinstance(value, list) else value for key, value in record.items()}
    case = Case(**fields)
    flags = zip(case.spec.flags, case.flags, strict=True)
    _require(all(flag in FLAG_VALUES[name] for name, flag in flags), "flags")
    _require(set(case.scalars) <= set(cases.SCALAR_VALUES) and set(case.increments) <= set(cases.INCREMENTS), "case")
    _require(set(case.schur) <= set(case.spec.reads_beyond), "case")
    _require(case.layout in LAYOUTS and case.cache in cases.CACHE_STATES and bool(str(case)), "case")
    return case


def _piece(record: dict[str, Any], dimensions: int) -> Piece:
    lower, upper, degrees = (tuple(map(int, record[key])) for key in ("lower", "upper", "degrees"))
    _require(len(lower) == len(upper) == len(degrees) == dimensions, "dimensions")
    _require(all(0 <= a <= b < 2**62 and d >= 0 for a, b, d in zip(lower, upper, degrees, strict=True)), "domain")
    coefficients = np.array(record["coefficients"], np.float64)
    _require(coefficients.shape == (math.prod(d + 1 for d in degrees), 5), "polynomial")
    floor, error, noise, cost = (float(record[key]) for key in ("floor", "error", "noise", "cost"))
    _require(floor > 0 and math.isfinite(coefficients.sum() + floor + error + noise + cost), "numbers")
    doubt, calm = (float(record.get(key, 0)) for key in ("doubt", "calm"))
    _require(0 <= doubt < math.inf and 0 <= calm < math.inf, "numbers")
    return Piece(
        Domain(lower, upper), degrees, coefficients, floor, error, noise, int(record["points"]), cost, doubt, calm
    )
