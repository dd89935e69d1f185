"""`startracker catalog`."""

from __future__ import annotations

import csv
import math
import sys
from datetime import datetime, timezone

import click
import numpy as np

from ..camera.model import Camera
from ..formats.files.access import check_outputs, replacing
from ..formats.files.catalogs import load_catalog, read_source
from ..formats.files.guides import FORMAT_VERSION, GuideFile, guide_catalog, write_guide_file
from ..formats.files.text import spreadsheet_safe
from ..sky.catalog import Catalog, hipparcos
from ..sky.coverage import TABLE_CLASSES, Coverage
from ..sky.places import apparent_places, icrs_to_mean, ra_dec_deg
from ..support.clock import parse_time_ns
from ..support.errors import InputError, log
from .options import parse_size

_fov = click.option("--fov", type=float, required=True, metavar="DEG", help="Horizontal field of view.")
_size = click.option("--size", default="1024x1024", show_default=True, metavar="WxH", help="Only its shape matters.")
_source = click.option("--catalog", "source", default="", metavar="FILE", help="In place of Hipparcos-2.")


@click.group()
def catalog() -> None:
    """Build, inspect and plot guide-star catalogs."""


def _selected_limit(coverage: Coverage, stars: Catalog) -> float:
    if math.isfinite(limit := coverage.limit()):
        return limit
    log.warning("even the whole catalog leaves fields with 8 stars or fewer")
    return float(stars.magnitudes[-1])


@catalog.command()
@_fov
@_size
@_source
@click.option(
    "--magnitude", type=float, help="The limit. By default, the brightest that gives 99.5% of fields over 8 stars."
)
@click.option("--year", type=click.IntRange(1900, 2100), help="Store mean places for its middle.  [default: this year]")
@click.option("-o", "--output", required=True, metavar="FILE")
def build(fov: float, size: str, source: str, magnitude: float | None, year: int | None, output: str) -> None:
    """Select the guide stars for a camera, and write them as a catalog file."""
    camera, stars = Camera.from_fov(fov, *parse_size(size)), load_catalog(source)
    check_outputs([output], [source])
    limit = _selected_limit(Coverage(stars, camera), stars) if magnitude is None else magnitude
    if len(stars := stars.brighter_than(limit)) < 2:
        raise InputError(f"fewer than two stars are brighter than {limit}; give a fainter --magnitude")
    write_guide_file(output, guide_catalog(stars, camera, year or datetime.now(timezone.utc).year))
    click.echo(f"wrote {len(stars)} stars to magnitude {limit:g} to {output}")


@catalog.command()
@click.argument("file", default="")
def inspect(file: str) -> None:
    """Describe a catalog file or star table; without one, the built-in catalog."""
    source = read_source(file) if file else hipparcos()
    stars = source.catalog if isinstance(source, GuideFile) else source
    click.echo(f"stars: {len(stars)}\nmagnitudes: {stars.magnitudes[0]:.2f} to {stars.magnitudes[-1]:.2f}")
    click.echo(f"epoch: J{stars.epoch_year:g}\nwith proper motion: {int(stars.motions_rad_per_year.any(axis=1).sum())}")
    if stars.pairs and isinstance(source, GuideFile):
        click.echo(f"format version: {FORMAT_VERSION}\nfield of view: {source.fov_deg:g} degrees")
        click.echo(f"sphere matrix: {2 * source.bands**2} cells of {180 / source.bands:.3g} degrees")
        click.echo(f"pairs: {len(stars.pairs.rows)}, up to {math.degrees(stars.pairs.reach_rad):.2f} degrees apart")


@catalog.command()
@click.argument("file", default="")
@click.option("--time", "time_text", required=True, metavar="ISO", help="The date of the apparent places (UTC).")
def places(file: str, time_text: str) -> None:
    """Print each star's mean place at the catalog's epoch, and its apparent place of date, as CSV."""
    stars = load_catalog(file)
    mean = ra_dec_deg(stars.directions @ icrs_to_mean(stars.epoch_year).T)
    apparent = ra_dec_deg(apparent_places(stars, parse_time_ns(time_text)))
    table = csv.writer(sys.stdout, lineterminator="\n")
    table.writerow(["id", "magnitude", "mean_ra_deg", "mean_dec_deg", "apparent_ra_deg", "apparent_dec_deg"])
    for name, magnitude, *angles in zip(stars.ids, stars.magnitudes, *mean, *apparent, strict=True):
        table.writerow([spreadsheet_safe(str(name)), f"{magnitude:.3f}", *(f"{angle:.8f}" for angle in angles)])


@catalog.command()
@_fov
@_size
@_source
@click.option(
    "--magnitude", "limits", type=float, multiple=True, help="May be repeated. By default, around the selected limit."
)
@click.option("--plot", metavar="PNG", help="Draw the stars per field over the sky, for the last limit.")
def coverage(fov: float, size: str, source: str, limits: tuple[float, ...], plot: str | None) -> None:
    """Count the stars that a camera sees across the sky, and select its magnitude limit."""
    stars = load_catalog(source)
    check_outputs([plot], [source])
    fields = Coverage(stars, Camera.from_fov(fov, *parse_size(size)))
    selected = _selected_limit(fields, stars)
    limits = limits or (selected - 1, selected - 0.5, selected)
    click.echo("magnitude    stars" + "".join(f"{name:>12}" for name in TABLE_CLASSES) + "  (stars per field)")
    for limit in limits:
        shares = "".join(f"{share:12.1%}" for share in fields.shares(limit))
        click.echo(f"{limit:9.2f}{len(stars.brighter_than(limit)):9}{shares}")
    click.echo(f"selected limit: {selected:g}")
    if plot:
        _plot(fields, limits[-1], fov, plot)


def _plot(fields: Coverage, limit: float, fov_deg: float, path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 4.6), layout="constrained")
    axes, counts = figure.add_subplot(projection="mollweide"), fields.counts(limit)
    x, y = np.radians(180 - fields.ra_deg), np.radians(fields.dec_deg)
    points = axes.scatter(x, y, c=counts, s=34, vmin=0, vmax=max(float(np.percentile(counts, 98)), 9))
    figure.colorbar(points, label="stars in the field", shrink=0.8)
    axes.scatter(x[counts <= 8], y[counts <= 8], c="red", s=6, label="8 or fewer")
    axes.set_xticks(np.radians([-120, -60, 0, 60, 120]), ["20h", "16h", "12h", "8h", "4h"], color="white")
    axes.set_title(f"Stars to magnitude {limit:g} in a field of {fov_deg:g} degrees")
    axes.legend(loc="lower right")
    with replacing(path) as draft:
        figure.savefig(draft, format=draft.suffix[1:] if draft.suffix in (".svg", ".pdf") else "png", dpi=110)
