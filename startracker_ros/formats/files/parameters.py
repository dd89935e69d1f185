"""ROS 2 parameter files, read as a node would read them."""

from __future__ import annotations

import contextlib
import difflib
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from ...support.declare import Declared
from ...support.errors import InputError, did_you_mean, errors_in, log
from .access import FilePath, replacing
from .yamls import read_yaml

D = TypeVar("D", bound=Declared)
_OF_ROS = ("use_sim_time", "start_type_description_service", "qos_overrides")
_MISSPELT = 0.9  # the share of letters in common


def read_parameters(path: FilePath, node: str) -> tuple[dict[str, Any], set[str]]:
    """The values for a node of this name in any namespace, and which of them are addressed to it alone."""
    content = read_yaml(path)
    sections = dict(_sections(content, "", 0))
    if not sections:
        raise InputError(f"{path}: has no ros__parameters; put the values under `/**:` and `ros__parameters:`")
    shared = [values for name, values in sections.items() if name.endswith("*")]
    own = [values for name, values in sections.items() if name.rsplit("/", 1)[-1] == node]
    if len(own) > 1 or not (own or shared or (len(sections) == 1 and "star_" not in next(iter(sections)))):
        raise InputError(f"{path}: has sections for {', '.join(sections)}; give one for {node}, or for /**")
    if others := [name for name in sections if shared and not own and not name.endswith("*") and "star_" not in name]:
        log.warning("%s: the section %s is not used; name it %s, if it is meant", path, others[0], node)
    chosen = [*shared, *own] or list(sections.values())
    merged = {str(name): value for values in chosen for name, value in values.items()}
    return merged, {str(name) for values in (own if len(sections) > 1 else chosen) for name in values}


def _sections(content: Any, prefix: str, depth: int) -> Iterator[tuple[str, Mapping[Any, Any]]]:
    if not isinstance(content, dict) or depth > 3:
        return
    for name, value in content.items():
        if name == "ros__parameters" and isinstance(value or {}, dict):
            yield prefix, value or {}
        else:
            yield from _sections(value, f"{prefix}/{str(name).strip('/')}", depth + 1)


def load_settings(kind: type[D], node: str, path: FilePath | None, overrides: Mapping[str, Any]) -> D:
    """Defaults, then the file, then the overrides that are not None."""
    known = [name for name, _ in kind.declarations()]
    values, addressed = read_parameters(path, node) if path else ({}, set())
    # A name that is shared with other nodes may be theirs, unless it is all but one of ours.
    addressed |= {name for name in values if difflib.get_close_matches(name.lower(), known, 1, _MISSPELT)}
    for complaint in unknown_parameters(addressed - {"autostart"}, known):
        log.warning("%s: %s; it is ignored", path, complaint)
    values, overrides = kind.parsed(values), {**overrides, **kind.parsed(overrides)}
    with errors_in(path):  # the file's own values are checked first, so that an error in them names it
        kind(**{name: value for name, value in values.items() if overrides.get(name) is None})
    for name in overrides.keys() - known:
        raise InputError(_unknown(name, known))
    return kind(**values | {name: value for name, value in overrides.items() if value is not None})


def unknown_parameters(names: Iterable[str], known: list[str]) -> list[str]:
    """A complaint about each name that is neither known nor ROS's own."""
    return [_unknown(name, known) for name in sorted(names) if name not in known and not name.startswith(_OF_ROS)]


def unused_parameters(settings: Declared, program: str, unused: Collection[str] = ()) -> list[str]:
    """A complaint about the stated values that the program never uses, and about those that lack another."""
    idle, names = settings.idle(), defaultdict(list)
    for name in settings.stated():
        if name in unused or name in idle:
            names["" if name in unused else f" without {idle[name]}"].append(name)
    return [f"{program} does not use {', '.join(group)}{condition}" for condition, group in names.items()]


def _unknown(name: str, known: list[str]) -> str:
    return f"there is no parameter {name} ({did_you_mean(name.lower(), known) or 'see docs/parameters.md'})"


def write_parameters(path: FilePath, node: str, values: Mapping[str, Any], comment: str) -> None:
    import yaml

    # ROS cannot read an empty list, which is every list's way of saying "not set".
    kept = {
        name: list(value) if isinstance(value, tuple) else value
        for name, value in values.items()
        if value not in ((), [])
    }
    sections = _sections_of_others(path, node) | {f"/**/{node}": kept}
    content = {name: {"ros__parameters": section} for name, section in sections.items()}
    text = yaml.safe_dump(content, sort_keys=False, default_flow_style=None, width=200)
    with replacing(path) as draft:
        draft.write_text(f"# {comment}\n{text}", encoding="utf-8")


def _sections_of_others(path: FilePath, node: str) -> dict[str, Mapping[Any, Any]]:
    """What a file that is about to be replaced holds for other nodes, with the wildcards that they may rest on."""
    sections: dict[str, Mapping[Any, Any]] = {}
    with contextlib.suppress(InputError):
        sections = dict(_sections(read_yaml(path), "", 0)) if Path(path).is_file() else {}
    others = {name: values for name, values in sections.items() if name.rsplit("/", 1)[-1] != node}
    return others if len(sections) > 1 and not all(name.endswith("*") for name in others) else {}


def config_folder() -> Path:
    """The package's config/ folder, in a checkout or wherever it was installed."""
    package = Path(__file__).parents[2]
    places = [package.parent / "config", *(parent / "share/startracker_ros/config" for parent in package.parents)]
    for place in places:
        if (place / "tracker.yaml").is_file():
            return place
    raise InputError("the package's config folder is not installed; give a parameter file instead")
