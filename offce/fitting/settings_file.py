"""A job's keywords as a YAML file, so that the next fit is one command."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from offce.common.errors import InputError, suggest
from offce.logs.options import ReadOptions

NAME, LARGEST = "settings.yaml", 5_000_000
HEADING = "# The settings of an offce fit. To use them again: offce fit LOG --settings THIS_FILE\n"
OF_A_FIT = (
    "gamma seed performance start_states policy features evaluator weighting budget history effort confidence rule tune"
)
SETTINGS = (*OF_A_FIT.split(), *ReadOptions.model_fields)
RIVALS = ("reward", "cost"), ("propensity", "log_propensity"), ("terminated", "done"), ("rule", "policy")


def with_settings(given: Mapping[str, Any], used: Collection[str]) -> dict[str, Any]:
    """The keywords that were `given`, over those of the file that `settings` names.

    The file may have any of the SETTINGS. Only those that are `used` are taken, so one file serves every command.
    """
    own = {key: value for key, value in given.items() if key != "settings"}
    if given.get("settings") is None:
        return own
    stored = _read(path := Path(given["settings"]))
    for key in stored.keys() - set(SETTINGS):
        raise InputError(f"{path} has the unknown key {key[:60]}; {suggest(key, SETTINGS)}")
    overruled = {key for pair in RIVALS if own.keys() & set(pair) for key in pair}
    overruled |= {"tune"} if "policy" in own else set()
    return {key: value for key, value in stored.items() if key in used and key not in overruled} | own


def settings_text(keywords: Mapping[str, Any]) -> str:
    import yaml

    given = {key: plain(value) for key, value in keywords.items() if value is not None}
    return HEADING + yaml.safe_dump(given, sort_keys=False, allow_unicode=True, width=120)


def _read(path: Path) -> dict[str, Any]:
    import yaml

    class Loader(yaml.SafeLoader):
        """A name such as `on`, `no` or 2024-01-01 stays text, and a key may not come twice."""

        def construct_mapping(self, node: Any, deep: bool = False) -> Any:
            keys = [key.value.replace("-", "_") for key, _ in node.value if isinstance(key.value, str)]
            if twice := next((key for key in keys if keys.count(key) > 1), None):
                raise InputError(f"{path} has {twice[:60]} twice; keep one, or make a list")
            return super().construct_mapping(node, deep)

        def compose_node(self, parent: Any, index: Any) -> Any:
            if self.check_event(yaml.AliasEvent):
                raise InputError(f"{path} has a value that begins with *; put it in quotes")
            return super().compose_node(parent, index)

    for tag in ("bool", "timestamp", "int", "float"):  # each keyword's own type then decides what its text means
        Loader.add_constructor(f"tag:yaml.org,2002:{tag}", lambda loader, node: node.value)
    path = path / NAME if path.is_dir() else path
    try:
        if path.stat().st_size > LARGEST:
            raise InputError(f"{path} is too large for a settings file; give the log before --settings")
        content = yaml.load(path.read_bytes(), Loader)
    except OSError as error:
        raise InputError(f"cannot read the settings {path}: {error.strerror}; check the path") from None
    except yaml.reader.ReaderError:
        raise InputError(f"{path} is not text in UTF-8 or UTF-16; save it as UTF-8") from None
    except (yaml.YAMLError, RecursionError) as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", "it is nested too deeply")
        where = f" in line {mark.line + 1}" if mark else ""
        raise InputError(
            f"{path} is not YAML{where} ({problem}); indent with spaces, and put each formula in quotes"
        ) from None
    if not isinstance(content, dict):
        raise InputError(f"{path} holds no settings; write a line for each, like gamma: 0.95")
    return {str(key).lstrip("-").replace("-", "_"): value for key, value in content.items() if value is not None}


def plain(value: Any) -> Any:
    """A function goes by its name, which works only if it can be imported."""
    if callable(value):
        return f"{getattr(value, '__module__', 'MODULE')}:{getattr(value, '__qualname__', 'FUNCTION')}"
    if isinstance(value, Mapping):
        return {str(key): plain(part) for key, part in value.items()}
    if hasattr(value, "columns"):
        return plain(value.to_dict("records"))
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, str | int | float | None):
        return value
    return [plain(part) for part in value] if isinstance(value, Collection) else str(value)
