"""Read YAML that people typed, without its traps."""

from pathlib import Path
from typing import Any

import yaml

from spider_dask.errors import SpiderError


class SettingsLoader(yaml.SafeLoader):
    def construct_integer(self, node: yaml.ScalarNode) -> int | str:
        # YAML would read the wall time 1:30:00 as 5400, and the account 0123 as 83.
        text = str(node.value)
        return text if ":" in text or (text[0] == "0" != text) else self.construct_yaml_int(node)

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            name = str(key.value).replace("_", "-")
            if name in seen:
                raise yaml.MarkedYAMLError(
                    problem=f"{name} is set twice", problem_mark=key.start_mark
                )
            seen.add(name)
        return super().construct_mapping(node, deep)


SettingsLoader.add_constructor("tag:yaml.org,2002:int", SettingsLoader.construct_integer)


def read_yaml(path: Path) -> Any:
    try:
        # From bytes, so that a byte-order mark decides the encoding.
        return yaml.load(path.read_bytes(), SettingsLoader)
    except OSError as error:
        raise SpiderError(f"Cannot read {path} ({error.strerror}); check the path.") from error
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise SpiderError(
            f"{path} is not valid YAML at line {line} ({error.problem}); correct that line."
        ) from error
    except (yaml.YAMLError, ValueError) as error:
        raise SpiderError(f"{path} cannot be read as YAML; save it as UTF-8 text.") from error
