"""The guide-star catalog file (Chen et al.): mid-year mean places filed by sphere-matrix cell, with their pairs."""

from __future__ import annotations

import zipfile
import zlib
from dataclasses import dataclass, replace

import numpy as np

from ...camera.model import Camera
from ...sky.catalog import Catalog
from ...sky.grid import corner_angle_rad, sphere_matrix
from ...sky.pairs import Pairs
from ...sky.places import icrs_to_mean
from ...support.errors import InputError
from .access import FilePath, one_line, replacing

FORMAT_VERSION = 1


@dataclass(frozen=True)
class GuideFile:
    catalog: Catalog
    fov_deg: float
    bands: int  # of the sphere matrix, which has twice as many columns


def guide_catalog(source: Catalog, camera: Camera, year: int) -> GuideFile:
    """The source's stars at the middle of a year, with all pairs that fit on the camera's diagonal."""
    directions = source.directions_at(year + 0.5)
    pairs = Pairs.among(directions, np.arange(len(source), dtype=np.int32), 2 * corner_angle_rad(camera))
    catalog = replace(source, directions=directions, epoch_year=year + 0.5, pairs=pairs)
    return GuideFile(catalog, camera.fov_deg, sphere_matrix(catalog, camera.fov_deg).bands)


def write_guide_file(path: FilePath, guide: GuideFile) -> None:
    catalog, pairs = guide.catalog, guide.catalog.pairs
    assert pairs is not None
    to_mean = icrs_to_mean(catalog.epoch_year)
    places = catalog.directions @ to_mean.T
    cells = sphere_matrix(catalog, guide.fov_deg).cell_of(places)
    order = np.argsort(cells, kind="stable")
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez_compressed(
            file,
            format_version=FORMAT_VERSION,
            epoch_year=catalog.epoch_year,
            fov_deg=guide.fov_deg,
            bands=guide.bands,
            cell_starts=np.searchsorted(cells[order], np.arange(2 * guide.bands**2 + 1)),
            ranks=order.astype(np.int32),
            ids=catalog.ids[order],
            magnitudes=catalog.magnitudes[order],
            mean_places=places[order],
            motions_rad_per_year=(catalog.motions_rad_per_year @ to_mean.T)[order],
            pair_ranks=pairs.rows,
            pair_separations_rad=pairs.separations_rad.astype(np.float32),
            pair_reach_rad=pairs.reach_rad,
        )


def read_guide_file(path: FilePath) -> GuideFile:
    try:
        with open(path, "rb") as stream, np.load(stream, allow_pickle=False) as file:
            if (version := int(file["format_version"])) != FORMAT_VERSION:
                raise InputError(
                    f"{path}: has catalog format {version}, newer than {FORMAT_VERSION}; upgrade startracker_ros"
                )
            year, order = float(file["epoch_year"]), np.argsort(file["ranks"])
            to_mean = icrs_to_mean(year)
            pairs = Pairs(file["pair_ranks"], file["pair_separations_rad"].astype(float), float(file["pair_reach_rad"]))
            directions, motions = file["mean_places"][order] @ to_mean, file["motions_rad_per_year"][order] @ to_mean
            if not np.isfinite(directions + motions).all():
                raise ValueError("a position is not finite")
            ids, magnitudes = file["ids"][order], file["magnitudes"][order].astype(float)
            catalog = Catalog(ids, directions, motions, magnitudes, year, pairs)
            return GuideFile(catalog, float(file["fov_deg"]), int(file["bands"]))
    except InputError:
        raise
    except (OSError, KeyError, ValueError, IndexError, EOFError, TypeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"{path}: is damaged or no catalog ({one_line(error)}); build it again, or save a spreadsheet as CSV"
        ) from None
