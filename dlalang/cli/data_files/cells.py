"""Numbers as programs write them into text files."""

import re

_UNSIGNED = r"(?:(?:\d+\.?\d*|\.\d+)(?:[edf][+-]?\d+)?|inf(?:inity|32)?|nan(?:32)?)"
_UNIT = r"\*?(?:im|i|j)"
_COMPLEX = re.compile(rf"\(?(?:([+-]?{_UNSIGNED}) *(?=[+-]))?([+-]?) *({_UNSIGNED}) ?{_UNIT}\)?", re.IGNORECASE)
_SPACED = re.compile(rf"(?<=[\w.]) *([+-]) +(?={_UNSIGNED}{_UNIT}\b)", re.IGNORECASE)
_PAIR = re.compile(rf"\( *([+-]?{_UNSIGNED}) *, *([+-]?)({_UNSIGNED}) *\)", re.IGNORECASE)
_NO_VALUE = re.compile(r"#[^\s#]+[!?]|#N/?[A-Z]|N/?A|NULL|NONE|MISSING|<NA>|ERR: ?\d+", re.IGNORECASE)


def joined(line: str) -> str:
    """Complex numbers without the spaces and commas that would split them: `1.0 + 2.0im`, and Fortran's `(1.0,2.0)`."""
    return _PAIR.sub(lambda pair: f"{pair[1]}{pair[2] or '+'}{pair[3]}j", _SPACED.sub(r"\1", line))


def number(cell: str) -> float | complex | None:
    spelled = cell.strip()
    if "_" in spelled or not spelled.isascii():
        return None
    try:
        return _real(spelled)
    except ValueError:
        parts = _COMPLEX.fullmatch(spelled)
        return complex(_real(parts[1] or "0"), _real(parts[2] + parts[3])) if parts else None


def _real(spelled: str) -> float:
    """Fortran marks an exponent with d, and Julia that of a single-precision number with f."""
    try:
        return float(spelled)
    except ValueError:
        spelled = re.sub(r"(\.\d+)(?=[+-]\d{3}$)", r"\1e", spelled)  # Fortran has no room for a letter there.
        return float(re.sub(r"(?i)(?<=[\d.])[df](?=[+-]?\d)", "e", re.sub(r"(?i)(inf|nan)32$", r"\1", spelled)))


def marks_no_value(cell: str) -> bool:
    """As `#DIV/0!` and `NA` do. Such a cell is neither a comment nor a heading."""
    return bool(_NO_VALUE.fullmatch(cell.strip()))


def complaint(cell: str) -> str:
    return f"'{cell.strip()[:40]}' is not a number" if cell.strip() else "a value is missing"
