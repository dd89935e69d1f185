"""The methods by name."""

from __future__ import annotations

from importlib import import_module

from ...camera.model import Camera
from ...sky.catalog import Catalog
from ...support.errors import InputError
from ..settings import VisionSettings
from .field import Method

_CLASSES = {
    "hash": ("hashing", "Hashing"),
    "feature_matrix": ("feature_matrix", "FeatureMatrix"),
    "bit_string": ("bit_string", "BitString"),
    "two_star": ("two_star", "TwoStar"),
}


def make_method(catalog: Catalog, camera: Camera | None, settings: VisionSettings) -> Method:
    """The method that the settings name. Only `hash` works without a camera."""
    if camera is None and settings.method != "hash":
        raise InputError(f"method {settings.method} needs the field of view; give it, or use method hash")
    module, name = _CLASSES[settings.method]
    method: Method = getattr(import_module(f".{module}", __package__), name)(catalog, camera, settings)
    return method
