"""The proper names of bright stars, as the IAU spells them."""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ..support.arrays import Floats
from .catalog import hipparcos

_SAME_STAR_RAD = math.radians(4 / 60)  # a century of the fastest one's proper motion
_SAME_MAGNITUDE = 1.0
_BY_HIP = {
    32349: "Sirius", 30438: "Canopus", 69673: "Arcturus", 71683: "Rigil Kentaurus", 24608: "Capella", 91262: "Vega",
    24436: "Rigel", 37279: "Procyon", 27989: "Betelgeuse", 7588: "Achernar", 68702: "Hadar", 60718: "Acrux",
    97649: "Altair", 21421: "Aldebaran", 80763: "Antares", 65474: "Spica", 37826: "Pollux", 113368: "Fomalhaut",
    62434: "Mimosa", 102098: "Deneb", 49669: "Regulus", 33579: "Adhara", 61084: "Gacrux", 36850: "Castor",
    85927: "Shaula", 25336: "Bellatrix", 45238: "Miaplacidus", 25428: "Elnath", 26311: "Alnilam", 109268: "Alnair",
    26727: "Alnitak", 62956: "Alioth", 54061: "Dubhe", 15863: "Mirfak", 90185: "Kaus Australis", 34444: "Wezen",
    86228: "Sargas", 67301: "Alkaid", 41037: "Avior", 28360: "Menkalinan", 100751: "Peacock", 82273: "Atria",
    31681: "Alhena", 42913: "Alsephina", 112122: "Tiaki", 11767: "Polaris", 30324: "Mirzam", 46390: "Alphard",
    50583: "Algieba", 9884: "Hamal", 3419: "Diphda", 5447: "Mirach", 677: "Alpheratz", 92855: "Nunki", 68933: "Menkent",
    72607: "Kochab", 27366: "Saiph", 86032: "Rasalhague", 9640: "Almach", 14576: "Algol", 57632: "Denebola",
    25930: "Mintaka", 100453: "Sadr", 76267: "Alphecca", 39429: "Naos", 87833: "Eltanin", 44816: "Suhail",
    45556: "Aspidiske", 65378: "Mizar", 3179: "Schedar", 746: "Caph", 53910: "Merak", 72105: "Izar", 113881: "Scheat",
    2081: "Ankaa", 107315: "Enif", 58001: "Phecda", 84012: "Sabik", 105199: "Alderamin", 113963: "Markab",
    14135: "Menkar", 59803: "Gienah", 25985: "Arneb", 77070: "Unukalhai", 97278: "Tarazed", 84345: "Rasalgethi",
    72622: "Zubenelgenubi", 86742: "Cebalrai", 25606: "Nihal", 1067: "Algenib", 63608: "Vindemiatrix", 17702: "Alcyone",
    13847: "Acamar", 109074: "Sadalmelik", 18543: "Zaurak", 95947: "Albireo", 106032: "Alfirk", 93194: "Sulafat",
    59774: "Megrez", 92420: "Sheliak", 17847: "Atlas", 68756: "Thuban", 98036: "Alshain", 17499: "Electra",
    17573: "Maia", 95241: "Arkab Prior", 95347: "Rukbat", 65477: "Alcor", 17608: "Merope", 95294: "Arkab Posterior",
    17531: "Taygeta",
}  # fmt: skip


class NamedStars(NamedTuple):
    names: list[str]
    directions_icrs: Floats
    magnitudes: Floats


def names_of(directions_icrs: Floats, magnitudes: Floats) -> list[str]:
    """Empty for a star with none. Stars are known by their places, so that any catalog's are named."""
    names, places, known = named_stars()
    same = (directions_icrs @ places.T > math.cos(_SAME_STAR_RAD)) & (
        abs(magnitudes[:, None] - known) < _SAME_MAGNITUDE
    )
    return [names[row.argmax()] if row.any() else "" for row in same]


@cache
def named_stars() -> NamedStars:
    stars = hipparcos().subset(np.isin(hipparcos().ids, list(_BY_HIP)))
    return NamedStars([_BY_HIP[hip] for hip in stars.ids.tolist()], stars.directions_at(2000), stars.magnitudes)
