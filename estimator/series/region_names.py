"""When two spellings name one region."""

import difflib
import re
from collections.abc import Iterable

from estimator.series.table import name_key

# Standard abbreviations at the start of the names of Indonesian regions.
_SPELT_OUT = {
    "kep": "kepulauan",
    "kab": "kabupaten",
    "kec": "kecamatan",
    "prov": "provinsi",
    "di": "daerah istimewa",
    "dki": "daerah khusus ibukota",
}
_ABBREVIATION = re.compile(rf"\s*({'|'.join(_SPELT_OUT)}|d\.i|d\.k\.i)[.\s_]+(?=\w)")
_RANK = re.compile(r"\s*(kabupaten|kota|kecamatan|provinsi)[.\s_]+(?=\w)")


def spelt_out(name: str) -> str:
    """In lower case, without abbreviations."""
    words, rest = [], name.casefold()
    while found := _ABBREVIATION.match(rest) or _RANK.match(rest):
        words.append(_SPELT_OUT.get(found[1].replace(".", ""), found[1]))
        rest = rest[found.end() :]
    return " ".join([*words, rest])


def region_key(name: str) -> str:
    return name_key(spelt_out(name))


def nearest_regions(name: str, known: Iterable[str]) -> list[str]:
    """By the names proper, since nearly all may begin with "Kabupaten"."""

    def likeness(other: str) -> float:
        first, second = (name_key(_RANK.sub("", spelt_out(one), count=1)) for one in (name, other))
        return difflib.SequenceMatcher(None, first, second).ratio()

    return [other for other in sorted(known, key=likeness, reverse=True)[:3] if likeness(other) >= 0.7]
