"""A number for each region, such as its population, from a column of the data or of a second table."""

import difflib
import re
from collections.abc import Mapping

import numpy as np

from estimator.messages import InputError, listing, quote
from estimator.series import vocabulary as v
from estimator.series.table import Table, name_key

# Standard abbreviations in the names of Indonesian regions.
_SPELT_OUT = {
    "kep": "kepulauan",
    "kab": "kabupaten",
    "prov": "",
    "provinsi": "",
    "di": "daerah istimewa",
    "dki": "daerah khusus ibukota",
}


def region_key(name: str) -> str:
    first, _, rest = re.sub(r"[.\s]+", " ", name.casefold().replace("d.i.", "di ")).strip().partition(" ")
    return name_key(_SPELT_OUT.get(first, first) + rest if rest else name)


def population_column(table: Table, place: str) -> str:
    found = [name for name in table.values if v.mentions(name, v.POPULATION)] or list(table.values)
    if len(found) != 1:
        raise InputError(
            place,
            f"{listing(map(quote, found))} in {table.place} could each be the population. Keep one.",
        )
    return found[0]


class Lookup:
    def __init__(self, table: Table, column: str, place: str, renamed: Mapping[str, str]) -> None:
        """`renamed` gives, for a region of the data, its name in this table."""
        self.table, self.column, self.place = table, table.without_faults().find_column(column, place), place
        self.renamed = {region_key(name): other for name, other in renamed.items()}
        self.rows: dict[str, list[int]] = {}
        for row, region in enumerate(table.region):
            for key in {region_key(name) for name in (region, *table.aliases.get(region, ()))}:
                self.rows.setdefault(key, []).append(row)

    def value_for(self, region: str, aliases: tuple[str, ...] = ()) -> float:
        names = [self.renamed.get(region_key(region), region), *aliases]
        rows = next((self.rows[region_key(name)] for name in names if region_key(name) in self.rows), None)
        if rows is None:
            known = {region_key(name): name for name in self.table.regions}
            nearest = [
                quote(known[key]) for key in difflib.get_close_matches(region_key(names[0]), known, 3, 0.3)
            ]
            raise InputError(
                self.table.place,
                f"no row is named {quote(names[0])}. The nearest are {listing(nearest) or 'far off'}. Add a "
                "row, or match them under [data], "
                f"as in names = {{ {quote(region)} = {nearest[0] if nearest else quote('...')} }}.",
            )
        for fault in self.table.faults:
            if fault.region == self.table.region[rows[0]] and fault.column == self.column:
                raise fault.error
        values = self.table.column(self.column)[rows]
        values = np.unique(values[np.isfinite(values)])
        if len(values) != 1:
            found = listing((f"{value:.10g}" for value in values), limit=3) or "no value"
            raise InputError(
                self.table.locate(rows[0]),
                f"{quote(self.column)} has {found} for {quote(region)}. Give it exactly one.",
            )
        return float(values[0])
