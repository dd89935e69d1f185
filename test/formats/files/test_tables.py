"""Star lists and catalogs, as people save them."""

from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

from startracker_ros import Camera, InputError
from startracker_ros.formats.files.catalogs import read_catalog
from startracker_ros.formats.files.guides import guide_catalog, read_guide_file, write_guide_file
from startracker_ros.formats.files.star_lists import read_star_list
from startracker_ros.sky.catalog import hipparcos
from startracker_ros.sky.places import ra_dec_deg

CLEAN = "x,y,flux\n10.5,1020.25,3000.5\n7.125,8.0,20.0\n"
SAVED = {
    "clean": CLEAN.encode(),
    "BOM and CRLF": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "CR": CLEAN.replace("\n", "\r").encode(),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "code page and title": ("Étoiles, x et y\n\n" + CLEAN).encode("cp1252"),
    "Chinese title": ("星图\n" + CLEAN).encode("gbk"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "quoted decimal commas": b'"X","Y","Flux"\n"10,5","1020,25","3000,5"\n"7,125","8,0","20"\n',
    "thousands": "x;y;flux\n10,5;1.020,25;3\u00a0000,5\n7,125;8;20\n".encode(),
    "Excel's hint, empty rows and cells": b"sep=;\n;;;\nx;y;flux;\n10.5;1020.25;3000.5;\n;;;\n7.125;8;2e1;\n",
    "spaces and comments": b"# x y flux\n  10.5   1020.25  3000.5\n# faint\n 7.125 8 20\n",
    "units, order and extras": b"Label, FLUX (counts), Y [px], X [px]\na, 3000.5, 1020.25, 10.5\nb, 20, 8, 7.125\n",
    "a fence and totals": ("```csv\n" + CLEAN + "Total,1028.25,3020.5\n```\n").encode(),
    "SExtractor, which counts from 1": b"#   1 NUMBER  Running object number\n#   2 FLUX_APER  Flux vector [count]\n"
    b"#   4 X_IMAGE  Object position along x  [pixel]\n#   5 Y_IMAGE  Object position along y  [pixel]\n"
    b"#   6 MAG_APER  Magnitude vector [mag]\n  1 3000.5 4000 11.5 1021.25 -8.7 -9\n  2 20 30 8.125 9.0 99 99\n",
    "SExtractor's names": b"X_IMAGE,Y_IMAGE,XWIN_IMAGE,YWIN_IMAGE,FLUX_AUTO\n1,1,11.5,1021.25,3000.5\n2,2,8.125,9,20\n",
    "joined files": b"x,y,flux\n10.5,1020.25,3000.5\nx,y,flux\n7.125,8,20\n",
}


def saved(tmp_path, content, name="table.csv"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return tmp_path / name


@pytest.mark.parametrize("form", SAVED)
def test_star_lists_read_alike(tmp_path, form):
    stars = read_star_list(saved(tmp_path, SAVED[form]))
    assert (stars.xy.tolist(), stars.flux.tolist()) == ([[10.5, 1020.25], [7.125, 8]], [3000.5, 20])


def test_sextractors_header_is_read_as_astropy_reads_it(tmp_path):
    path = saved(tmp_path, SAVED["SExtractor, which counts from 1"], "stars.cat")
    table, stars = Table.read(path, format="ascii.sextractor"), read_star_list(path)
    np.testing.assert_array_equal(stars.xy + 1, np.column_stack([table["X_IMAGE"], table["Y_IMAGE"]]))
    np.testing.assert_array_equal(stars.magnitudes, [table["MAG_APER"][0], np.nan])


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("x,flux\n1,2\n", "no column y"),
        ("1,2\n3,4\n", "no column x"),
        ("x,y\n1,2\n3,four\n", "line 3: y is 'four'"),
        ("x,y\n1,5,2,5\n", "line 2: has 4 cells"),
        ("x,y,x\n1,2,3\n", "two columns are named x"),
        ("x,y\n1,inf\n", "line 2"),
        ("", "empty"),
        (bytes(range(256)), "save it as CSV"),
        ("x,y\n" + "1,2\n" * 3_000_000, "over the limit"),
    ],
    ids=range(9),
)
def test_bad_star_lists_name_the_fault(tmp_path, content, complaint):
    with pytest.raises(InputError, match=complaint):
        read_star_list(saved(tmp_path, content))


VIZIER = """#RESOURCE=yCat_1259
#Column\tRAmdeg\t(F12.8)\tMean Right Asc, ICRS, epoch=J2000
#Column\tVTmag\t(F6.3)\tTycho-2 VT magnitude

TYC1\tTYC2\tTYC3\tRAmdeg\tDEmdeg\tpmRA\tpmDE\tBTmag\tVTmag
 \t \t \tdeg\tdeg\tmas/yr\tmas/yr\tmag\tmag
----\t-----\t-\t------\t------\t---\t---\t---\t---
0001\t00008\t1\t187.5\t-00.5\t100\t-50\t4.5\t4.0
   2\t   13\t1\t 15.0\t+45.25\t\t\t6.0\t
   3\t    1\t1\t\t\t\t\t5.0\t5.0
"""
CATALOGS = {
    "plain": ("ID;RA_deg;Dec_deg;Mag\nb;15;45,25;6\na;187,5;-0,5;4\n", ["a", "b"], 2000),
    "Tycho-2 from VizieR": (VIZIER, ["1-8-1", "2-13-1"], 2000),
    "Gaia": (
        "source_id,ra,dec,phot_g_mean_mag,pmra,pmdec,ref_epoch\n6917528997577384321,187.5,-0.5,4,100,-50,2015.5\n7,15,45.25,6,,,2015.5\n",
        [6917528997577384321, 7],
        2015.5,
    ),
    "sexagesimal": ("RAJ2000|DEJ2000|Vmag\n12 30 00.0|-00 30 00|4\n01:00:00|+45:15:00|6\n", [1, 2], 2000),
    "ids as floats": ("hip,ra,dec,mag\n5.0,187.5,-0.5,4\n6.0,15,45.25,6\n", [5, 6], 2000),
    "hours": ("name,ra (hours),dec,mag\n007,12.5,-0.5,4\n8,1,45.25,6\n", ["007", "8"], 2000),
}


def check_places(catalog):
    np.testing.assert_allclose(ra_dec_deg(catalog.directions), [[187.5, 15], [-0.5, 45.25]])
    assert catalog.magnitudes.tolist() == [4, 6]


@pytest.mark.parametrize("form", CATALOGS)
def test_text_catalogs(tmp_path, form):
    text, ids, epoch_year = CATALOGS[form]
    catalog = read_catalog(saved(tmp_path, text))
    check_places(catalog)
    assert (catalog.ids.tolist(), catalog.epoch_year) == (ids, epoch_year)
    if "pm" in text:
        assert np.degrees(np.linalg.norm(catalog.motions_rad_per_year, axis=1)) * 3600e3 == pytest.approx(
            [np.hypot(100, 50), 0]
        )


@pytest.mark.parametrize("kind", ["fits", "votable"])
def test_binary_catalogs(tmp_path, kind):
    columns = {
        "SOURCE_ID": [2**62 + 1, 7],
        "RA": np.radians([187.5, 15]),
        "DEC": [-0.5, 45.25],
        "phot_g_mean_mag": [4.0, 6.0],
    }
    Table(columns | {"pmra": np.ma.array([1.0, 0], mask=[0, 1])}, units={"RA": "rad"}).write(
        str(tmp_path / "stars"), format=kind
    )
    catalog = read_catalog(tmp_path / "stars")
    check_places(catalog)
    assert (catalog.ids.tolist(), catalog.epoch_year) == ([2**62 + 1, 7], 2016)


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("id,ra,mag\n1,2,3\n", "no column dec"),
        ("id,ra,dec\n1,2,3\n", "no column magnitude"),
        ("ra,dec,mag\n1,2,3\n4,95,6\n", "line 3: dec is out of range"),
        ("ra,dec,mag\n", "fewer than two stars"),
        ("name,ra,dec,mag\nVéga,1,2,3\nb,2,3,4\n".encode("cp1252"), "save it as UTF-8"),
        ("<VOTABLE>", "no readable votable"),
        ("PK\3\4", "damaged"),
    ],
)
def test_bad_catalogs_name_the_fault(tmp_path, content, complaint):
    with pytest.raises(InputError, match=complaint):
        read_catalog(saved(tmp_path, content))


def test_a_stored_guide_file_of_version_1_opens_whole(tmp_path):
    fresh = guide_catalog(hipparcos().subset(slice(60)), Camera.from_fov(12, 512, 512), 2026)
    write_guide_file(tmp_path / "guide", fresh)
    for path in (tmp_path / "guide", Path(__file__).parents[2] / "stored/guide-1.npz"):
        guide = read_guide_file(path)
        assert (guide.bands, guide.catalog.epoch_year, guide.catalog.ids.tolist()) == (
            20,
            2026.5,
            fresh.catalog.ids.tolist(),
        )
        np.testing.assert_allclose(guide.catalog.directions_at(2040), fresh.catalog.directions_at(2040), atol=1e-12)
        np.testing.assert_allclose(guide.catalog.pairs.separations_rad, fresh.catalog.pairs.separations_rad, rtol=1e-6)


def test_a_newer_guide_file_asks_for_an_upgrade(tmp_path):
    np.savez(tmp_path / "guide.npz", format_version=2)
    with pytest.raises(InputError, match="upgrade"):
        read_catalog(tmp_path / "guide.npz")
