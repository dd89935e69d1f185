"""A user's own catalog: CSV, VizieR TSV, FITS or VOTable, with plain, HYG, Hipparcos, Tycho-2 or Gaia column names.

Of several positions the first pair in `_COLUMNS` is taken, so Tycho-2's mean one. HYG's `ra` is in hours.
"""

from __future__ import annotations

import os
import re
import warnings
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...sky.catalog import Catalog, hipparcos
from ...support.errors import InputError
from .access import FITS_STARTS, FilePath, one_line, read_start
from .catalog_check import StarColumns, checked
from .guides import GuideFile, read_guide_file
from .tables import Table, check_columns, find_columns, plain_name, read_table
from .text import UNKNOWN, decode

MOST_MEGABYTES = 500
_SUN_MAGNITUDE = -10.0  # no other star is near this; HYG lists the Sun first
# Of a table with several positions, the first pair that it has is taken. So the two lists are in the same order.
_COLUMNS = {
    "ra": ("ramdeg", "ra", "radeg", "raj2000", "raicrs", "rarad", "rahours", "rah", "rahms", "rightascension"),
    "dec": ("demdeg", "dec", "de", "decdeg", "dedeg", "dej2000", "decj2000", "deicrs", "decicrs", "derad", "decrad",
            "dedms", "declination"),
    "ra_rad": ("rarad",),
    "magnitude": ("mag", "vmag", "magnitude", "photgmeanmag", "gmag", "vtmag", "hpmag", "vt", "v", "btmag"),
    "blue": ("btmag", "bt"),
    "id": ("id", "sourceid", "source", "tyc", "starid", "hip", "hr", "hd", "name", "designation"),
    "pm_ra": ("pmra", "pmracosdec", "pmramasperyear", "pmramasyr"),
    "pm_dec": ("pmdec", "pmde", "pmdecmasperyear", "pmdecmasyr"),
    "epoch": ("refepoch", "epoch"),
    "tyc1": ("tyc1",),
    "tyc2": ("tyc2",),
    "tyc3": ("tyc3",),
}  # fmt: skip
_REQUIRED = ("ra", "dec", "magnitude")


def load_catalog(file: str) -> Catalog:
    """A user's catalog, or the built-in one for an empty name."""
    return read_catalog(file) if file else hipparcos()


def read_catalog(path: FilePath) -> Catalog:
    source = read_source(path)
    return source.catalog if isinstance(source, GuideFile) else source


def read_source(path: FilePath) -> Catalog | GuideFile:
    """A star table's catalog, or all that a guide file holds."""
    read_start(path, 1)
    status = os.stat(path)
    if status.st_size > MOST_MEGABYTES * 10**6:
        raise InputError(f"{path}: is over the limit of {MOST_MEGABYTES} MB for a catalog; leave out its faint stars")
    return _read(os.fspath(path), (status.st_ino, status.st_mtime_ns, status.st_size))


@lru_cache(maxsize=2)
def _read(path: str, _version: tuple[int, ...]) -> Catalog | GuideFile:
    start = read_start(path, 4096)
    if start.startswith(b"PK"):
        return read_guide_file(path)
    if start.startswith(FITS_STARTS):
        return _catalog_of(_by_astropy(path, "fits"))
    if decode(start).lstrip().startswith("<"):
        return _catalog_of(_by_astropy(path, "votable"))
    return _catalog_of(read_table(path, _COLUMNS, _REQUIRED, MOST_MEGABYTES))


def _by_astropy(path: str, kind: str) -> Table:
    import astropy.table

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            options = {"use_names_over_ids": True, "table_id": 0} if kind == "votable" else {}
            table = astropy.table.Table.read(path, format=kind, **options)
    except Exception as error:  # astropy raises many kinds
        raise InputError(
            f"{path}: holds no readable {kind} table ({one_line(error)}); export it again, or as CSV"
        ) from None
    check_columns(path, table.colnames, _COLUMNS, _REQUIRED)
    columns = {role: table.columns[at] for role, at in find_columns(table.colnames, _COLUMNS).items()}
    cells: dict[str, Any] = {}
    for role, column in columns.items():
        if column.ndim != 1:
            raise InputError(f"{path}: column {column.name} holds arrays; give one value for each star")
        values, missing = np.asarray(column), np.ma.getmaskarray(column)
        if values.dtype.kind in "fiu" and role not in ("id", "tyc1", "tyc2", "tyc3"):
            cells[role] = np.where(missing, np.nan, values)
        else:
            cells[role] = np.where(missing, "", np.char.strip(values.astype(str))).tolist()
    names = {role: plain_name(column.name) for role, column in columns.items()}
    units = {role: str(column.unit or "") for role, column in columns.items()}
    return Table(path, names, units, cells, range(1, len(table) + 1))


def _catalog_of(table: Table) -> Catalog:
    ra, dec = _angle_deg(table, "ra"), _angle_deg(table, "dec")
    magnitudes = table.numbers("magnitude")
    if "blue" in table.cells:  # some Tycho-2 stars have only BT
        magnitudes = np.where(np.isnan(magnitudes), table.numbers("blue"), magnitudes)
    for role, wrong in (("ra", np.abs(ra) > 360), ("dec", np.abs(dec) > 90)):
        if wrong.any():
            line = table.lines[int(wrong.argmax())]
            raise InputError(f"{table.path}, line {line}: {role} is out of range; give degrees")
    kept = np.isfinite(ra + dec) & (magnitudes > _SUN_MAGNITUDE)
    if kept.sum() < 2:
        raise InputError(f"{table.path}: has fewer than two stars with a position and a magnitude; add rows")
    pm_ra, pm_dec = (_motion_mas_per_year(table, role)[kept] for role in ("pm_ra", "pm_dec"))
    stars = StarColumns(_ids(table)[kept], ra[kept], dec[kept], magnitudes[kept], pm_ra, pm_dec, _epoch_year(table))
    return checked(stars, table.path).catalog()


def _angle_deg(table: Table, role: str) -> NDArray[np.float64]:
    name, unit = table.names[role], table.units[role]
    # VizieR keeps the name RArad for a column that it converts to degrees, so a stated unit comes first.
    if unit.startswith("rad") or (name.endswith("rad") and "deg" not in unit):
        return np.degrees(table.numbers(role))
    if unit in ("h", "hour", "hours", "hourangle") or name in ("rah", "rahours"):
        return 15 * table.numbers(role, sexagesimal=1)
    angles = table.numbers(role, sexagesimal=15 if role == "ra" else 1)
    if role == "ra" and name == "ra" and "ra_rad" in table.cells:  # HYG's is in hours, as its column in radians shows
        from_radians_deg = np.degrees(table.numbers("ra_rad"))
        if np.nansum(np.abs(15 * angles - from_radians_deg)) < np.nansum(np.abs(angles - from_radians_deg)) / 100:
            return 15 * angles
    return angles


def _motion_mas_per_year(table: Table, role: str) -> NDArray[np.float64]:
    if role not in table.cells:
        return np.zeros(len(table.lines))
    return np.nan_to_num(table.numbers(role)) * (1e3 if table.units[role].startswith("arcs") else 1)


def _epoch_year(table: Table) -> float:
    """The epoch of the positions: as stated, or as the column names' catalog has it."""
    names = table.names
    if "2000" in names["ra"] or names["ra"] == "ramdeg":
        return 2000.0
    if "epoch" in table.cells and np.isfinite(years := table.numbers("epoch")).any():
        return float(np.nanmedian(years))
    if names["magnitude"] in ("photgmeanmag", "gmag"):
        return 2016.0
    as_hipparcos = names["ra"] in ("raicrs", "rarad", "rahms") or (names["dec"], names.get("id")) == ("dedeg", "hip")
    return 1991.25 if as_hipparcos else 2000.0


def _ids(table: Table) -> NDArray[Any]:
    if {"tyc1", "tyc2", "tyc3"} <= set(table.cells):
        parts = zip(table.cells["tyc1"], table.cells["tyc2"], table.cells["tyc3"], strict=True)
        return np.array(["-".join(str(part).lstrip("0") for part in star) for star in parts])
    if "id" not in table.cells:
        return np.arange(1, len(table.lines) + 1)
    ids = [str(cell) for cell in table.cells["id"]]
    if all(re.fullmatch(r"\d+[.,]0", name) for name in ids):  # whole numbers that went through a column of floats
        ids = [name[:-2] for name in ids]
    for line, name in zip(table.lines, ids, strict=True):
        if UNKNOWN in name or len(name) > 100:
            raise InputError(
                f"{table.path}, line {line}: the id is not Unicode text of up to 100 letters; save it as UTF-8"
            )
    whole = all(re.fullmatch(r"0|[1-9]\d{0,18}", name, re.ASCII) and int(name) < 2**63 for name in ids)
    return np.array([int(name) for name in ids], np.int64) if whole else np.array(ids)
