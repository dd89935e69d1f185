"""The built-in stars, as other catalogs and mistaken users write them. astropy moves them between epochs and frames."""

import warnings

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import FK4, FK5, SkyCoord
from astropy.time import Time

from startracker_ros.formats.files.catalogs import read_catalog
from startracker_ros.sky.catalog import HIPPARCOS_FILE, hipparcos

from scenes import ARCSEC


@pytest.fixture(scope="module")
def stars():
    with np.load(HIPPARCOS_FILE) as file:
        rows = np.argsort(file["v_mmag"], kind="stable")[:60]
        return {name: file[name][rows].astype(float) for name in file.files}


def at(stars, year):
    mas, per_year = units.mas, units.mas / units.yr
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the distances, which are not needed
        return SkyCoord(
            stars["ra_mas"] * mas,
            stars["dec_mas"] * mas,
            pm_ra_cosdec=stars["pm_ra_mas_per_year"] * per_year,
            pm_dec=stars["pm_dec_mas_per_year"] * per_year,
            obstime=Time(1991.25, format="jyear"),
        ).apply_space_motion(Time(year, format="jyear"))


def written(tmp_path, stars, columns, first=""):
    columns = {"pmRA": stars["pm_ra_mas_per_year"], "pmDE": stars["pm_dec_mas_per_year"]} | columns
    columns = {"mag": stars["v_mmag"] / 1e3} | columns
    header = ",".join(columns) + first
    np.savetxt(
        tmp_path / "stars.csv", np.column_stack(list(columns.values())), "%.12g", ",", header=header, comments=""
    )
    return read_catalog(tmp_path / "stars.csv")


def worst_arcsec(catalog):
    true = hipparcos().subset(slice(len(catalog)))
    return (
        max(
            np.linalg.norm(catalog.directions_at(year) - true.directions_at(year), axis=1).max()
            for year in (1980, 2040)
        )
        / ARCSEC
    )


@pytest.mark.parametrize("count", [3, 60])  # the first is too few for the stars to tell
@pytest.mark.parametrize("name", ["HYG", "Hipparcos", "Hipparcos from VizieR", "Tycho-2"])
def test_the_known_catalogs_are_read_by_their_names(tmp_path, stars, caplog, name, count):
    stars = {key: column[:count] for key, column in stars.items()}
    old, new = at(stars, 1991.25), at(stars, 2000)
    columns = {
        "HYG": {"ra": new.ra.hour, "dec": new.dec.deg, "rarad": new.ra.rad, "decrad": new.dec.rad},
        "Hipparcos": {"HIP": stars["hip"], "RAdeg": old.ra.deg, "DEdeg": old.dec.deg},
        "Hipparcos from VizieR": {
            "_RAJ2000": new.ra.deg,
            "_DEJ2000": new.dec.deg,
            "RAICRS": old.ra.deg,
            "DEICRS": old.dec.deg,
        },
        "Tycho-2": {"RAmdeg": new.ra.deg, "DEmdeg": new.dec.deg, "RAdeg": old.ra.deg, "DEdeg": old.dec.deg},
    }[name]
    catalog = written(tmp_path, stars, columns, "\n-26.7,0,0,0,0,0,0" * (name == "HYG"))  # which lists the Sun
    assert len(catalog) == count and worst_arcsec(catalog) < 0.05 and not caplog.text


@pytest.mark.parametrize(
    ("mistake", "said"),
    [
        ("hours", "in hours"),
        ("radians", "in radians"),
        (1991.25, "epoch 1991.25, not 2000"),
        (2016, "epoch 2016, not 2000"),
        (2023.5, "epoch 2023.5, not 2000"),
        ("arcsec", "in arcsec/yr"),
        ("cos", "lack the factor cos(dec)"),
        ("seconds", "seconds of time"),
    ],
)
def test_wrong_units_and_epochs_are_found_and_named(tmp_path, stars, caplog, mistake, said):
    places = at(stars, 2000 if isinstance(mistake, str) else mistake)
    pm_ra, pm_dec, cos_dec = stars["pm_ra_mas_per_year"], stars["pm_dec_mas_per_year"], np.cos(places.dec.rad)
    columns = {"ra": places.ra.deg, "dec": places.dec.deg} | {
        "hours": {"ra": places.ra.hour},
        "radians": {"ra": places.ra.rad, "dec": places.dec.rad},
        "arcsec": {"pmRA": pm_ra / 1e3, "pmDE": pm_dec / 1e3},
        "cos": {"pmRA": pm_ra / cos_dec},
        "seconds": {"pmRA": pm_ra / cos_dec / 15e3, "pmDE": pm_dec / 1e3},
    }.get(mistake, {})
    # Alpha Centauri's motion turns as it goes, which these columns leave out.
    assert worst_arcsec(written(tmp_path, stars, columns)) < 0.25
    assert len(caplog.messages) == 1 and said in caplog.text


@pytest.mark.parametrize(("frame", "year"), [(FK4(equinox="B1950"), 1950), (FK5(equinox="J2024"), 2024)])
def test_another_equinox_is_named(tmp_path, stars, caplog, frame, year):
    places = SkyCoord(at(stars, 2000).ra, at(stars, 2000).dec).transform_to(frame)
    written(tmp_path, stars, {"ra": places.ra.deg, "dec": places.dec.deg})
    assert f"equinox of {year}" in caplog.text


def test_bright_stars_that_are_not_the_skys_are_named_and_left_alone(tmp_path, stars, caplog):
    places = at(stars, 2000)
    catalog = written(tmp_path, stars, {"ra": places.galactic.l.deg, "dec": places.galactic.b.deg})
    np.testing.assert_allclose(catalog.directions[:, 2], np.sin(places.galactic.b.rad), atol=1e-9)
    assert "not where the sky's are" in caplog.text


def test_noisy_positions_and_a_field_of_faint_stars_raise_no_alarm(tmp_path, stars, caplog):
    places, rng = at(stars, 2000), np.random.default_rng(0)
    rounded = {"ra": places.ra.deg.round(3), "dec": places.dec.deg.round(3)}
    faint = {"ra": rng.uniform(1, 2, 60), "dec": rng.uniform(0, 1, 60), "mag": rng.uniform(12, 14, 60)}
    assert [written(tmp_path, stars, columns).epoch_year for columns in (rounded, faint)] == [2000, 2000]
    assert not caplog.text


@pytest.mark.parametrize("name", ["hyg", "hipparcos", "tycho2"])
def test_the_samples_of_real_catalogs(shared, caplog, name):
    catalog = read_catalog(shared / f"inputs/{name}_columns.csv")
    apart = np.linalg.norm(catalog.directions_at(2026)[:, None] - hipparcos().directions_at(2026)[:60], axis=2)
    assert apart.min(axis=1).max() < 0.05 * ARCSEC and not caplog.text
