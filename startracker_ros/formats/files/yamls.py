"""YAML files, however they were saved."""

from __future__ import annotations

import re
from typing import Any

from ...support.errors import InputError, log
from .access import FilePath, one_line, read_whole
from .text import decode

# Lines of OpenCV's (`%YAML:1.0`, and comments in its JSON), and the fence around what was copied from a page.
_NOT_YAML = re.compile(r"^[ \t]*(%YAML[: ]|// |```).*", re.MULTILINE)
_TAB_WIDTHS = (4, 2, 8, 3)  # among spaces, a tab lines up at only one


def read_yaml(path: FilePath) -> Any:
    import yaml

    class Loader(yaml.SafeLoader):
        """As ROS reads them: a date stays text, and 1e-3 is a number."""

        def flatten_mapping(self, node: Any) -> None:
            seen = set()
            for key, _ in node.value:
                if isinstance(key.value, str) and key.value in seen and not hasattr(node, "flat"):
                    log.warning(
                        "%s, line %d: %s is given twice; the last counts", path, key.start_mark.line + 1, key.value
                    )
                seen.add(key.value if isinstance(key.value, str) else None)
            super().flatten_mapping(node)
            node.flat = True  # what `<<` has merged into it may be overridden

    Loader.add_constructor("tag:yaml.org,2002:timestamp", lambda loader, node: node.value)
    Loader.add_implicit_resolver(
        "tag:yaml.org,2002:float", re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"), list("-+.0123456789")
    )
    Loader.add_multi_constructor(
        "tag:yaml.org,2002:opencv-", lambda loader, _, node: loader.construct_mapping(node, True)
    )
    text = decode(read_whole(path, 1)).replace("\u00a0", " ")
    text = _NOT_YAML.sub("", text).rstrip().removesuffix("\n---") + "\n"  # as `ros2 topic echo` ends
    faults = []
    for tab_width in _TAB_WIDTHS if "\t" in text else _TAB_WIDTHS[:1]:
        try:
            return yaml.load(text.expandtabs(tab_width), Loader)
        except (yaml.YAMLError, RecursionError, ValueError) as error:
            mark = getattr(error, "problem_mark", None)
            where = f", line {mark.line + 1}" if mark else ""
            faults.append(f"{where}: is not valid YAML ({getattr(error, 'problem', None) or one_line(error)})")
    raise InputError(f"{path}{faults[0]}; correct it")
