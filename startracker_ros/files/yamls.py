"""YAML files, however they were saved."""

from __future__ import annotations

import re
from typing import Any

from ..errors import InputError
from .access import FilePath, one_line, read_whole
from .text import decode


def read_yaml(path: FilePath) -> Any:
    import yaml

    class Loader(yaml.SafeLoader):
        """As ROS reads them: a date stays text, and 1e-3 is a number."""

    Loader.add_constructor("tag:yaml.org,2002:timestamp", lambda loader, node: node.value)
    Loader.add_implicit_resolver(
        "tag:yaml.org,2002:float", re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"), list("-+.0123456789")
    )
    text = decode(read_whole(path, 1)).replace("\u00a0", " ")
    try:
        return yaml.load(text.expandtabs(4), Loader)
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}" if mark else ""
        raise InputError(
            f"{path}{where}: is not valid YAML ({getattr(error, 'problem', None) or one_line(error)}); correct it"
        ) from None
