"""Finding, overriding and checking configs."""

import ast
import importlib
import json
import math
import pkgutil
import re
import runpy
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from flax import traverse_util
from ml_collections import ConfigDict

from roofjax.errors import InputError, check_choice, reason, suggest
from roofjax.io.files import PathLike, check_input
from roofjax.methods import METHODS
from roofjax.methods.contract import SIZE_MULTIPLE

_PACKAGE = "roofjax.configs"
_AT_LEAST = {
    "seed": 0,
    "num_steps": 1,
    "batch_size": 1,
    "checkpoint_every": 1,
    "keep_checkpoints": 1,
    "eval_every": 0,
    "eval_examples": 1,
    "log_every": 1,
    "gsd": 0,
    "data.crop": SIZE_MULTIPLE,
    "data.workers": 0,
    "sharding.accumulate": 1,
    "augmentation.zoom": 1,
    "dynamic_scale.images": 4,
    "optimizer.learning_rate": 0,
    "optimizer.warmup_steps": 0,
    "optimizer.clip_norm": 0,
    "optimizer.average": 0,
}


def list_configs() -> dict[str, str]:
    """The first line of each config's docstring, by name."""
    modules = pkgutil.walk_packages(importlib.import_module(_PACKAGE).__path__, f"{_PACKAGE}.")
    names = {m.name.removeprefix(f"{_PACKAGE}.").replace(".", "/"): m.name for m in modules if not m.ispkg}
    docs = {name: importlib.import_module(module).__doc__ or "" for name, module in names.items() if "/" in name}
    return {name: doc.partition("\n")[0] for name, doc in docs.items()}


def plain(config: ConfigDict) -> dict[str, Any]:
    """A config as the dictionaries, lists and numbers that JSON stores."""
    return json.loads(json.dumps(config.to_dict()))


def flatten(config: Mapping[str, Any]) -> dict[str, Any]:
    """A plain config by dotted key."""
    return traverse_util.flatten_dict(dict(config), sep=".")


def _parse(text: str, current: Any) -> Any:
    if isinstance(current, bool):
        return {"true": True, "1": True, "false": False, "0": False}[text.lower()]
    if isinstance(current, int | float | str):
        return type(current)(text)
    try:
        value = ast.literal_eval(text)
    except (ValueError, SyntaxError):
        value = tuple(text.split(",")) if text else ()
    return tuple(value) if isinstance(value, list | tuple) else (value,)


def _unknown_key(key: str, known: Mapping[str, Any]) -> InputError:
    related = [name for name in known if name.endswith(f".{key}") or name.startswith(f"{key}.")]
    hint = f"Did you mean {' or '.join(related[:3])}?" if related else suggest(key, known)
    return InputError(f"The config has no key {key}. {hint}")


def _override(config: ConfigDict, key: str, value: Any) -> None:
    known = flatten(config.to_dict())
    if key not in known:
        raise _unknown_key(key, known)
    try:
        config.update_from_flattened_dict({key: _parse(value, known[key]) if isinstance(value, str) else value})
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"Config key {key} cannot be {value!r}. Give a value like {known[key]!r}.") from error


def _from_file(path: Path) -> ConfigDict:
    check_input(path)
    try:
        config = runpy.run_path(str(path))["get_config"]()
    except Exception as error:  # It is the user's own Python.
        cause = f"{type(error).__name__}: {reason(error)}"
        raise InputError(f"{path} gives no config ({cause}). It must define a working get_config().") from error
    if not isinstance(config, ConfigDict):
        raise InputError(f"get_config() in {path} returns a {type(config).__name__}. Return a ConfigDict.")
    return config


def load_config(name: PathLike, overrides: Mapping[str, Any] | None = None) -> ConfigDict:
    """Loads a config.

    Args:
      name: `<method>/<experiment>`, or the path of a Python file with a `get_config()`.
      overrides: new values by dotted key. Text is parsed as the key's type.
    """
    if Path(name).suffix == ".py":
        config = _from_file(Path(name))
    else:
        check_choice("The config", str(name), list_configs())
        config = importlib.import_module(f"{_PACKAGE}.{str(name).replace('/', '.')}").get_config()
    for key, value in (overrides or {}).items():
        _override(config, key, value)
    return config.lock()


def complete(config: Mapping[str, Any]) -> dict[str, Any]:
    """A plain config with every key, taking defaults for those it lacks. Unknown keys are refused."""
    method = config.get("method", "")
    check_choice("method", method, METHODS)
    base = plain(importlib.import_module(f"{_PACKAGE}.base").get_config())
    defaults, values = flatten(base | METHODS[method].defaults()), flatten(config)
    if unknown := [key for key in values if key not in defaults]:
        raise _unknown_key(unknown[0], defaults)
    return traverse_util.unflatten_dict(defaults | values, sep=".")


def check_config(config: Mapping[str, Any]) -> None:
    """Refuses a complete config with values that the trainer cannot work with."""
    values = flatten(config)
    for key, least in _AT_LEAST.items():
        if not least <= values[key] < math.inf:
            raise InputError(f"Config key {key} cannot be {values[key]}. Give {least} or more.")
    check_choice("dtype", values["dtype"], ("float32", "bfloat16"))
    check_choice("optimizer.name", values["optimizer.name"], ("adam", "adamw", "sgd"))
    check_choice("optimizer.schedule", values["optimizer.schedule"], ("constant", "cosine", "step", "steps"))
    if values["data.crop"] % SIZE_MULTIPLE:
        raise InputError(f"Config key data.crop cannot be {values['data.crop']}. Give a multiple of {SIZE_MULTIPLE}.")
    if math.isqrt(values["dynamic_scale.images"]) ** 2 != values["dynamic_scale.images"]:
        raise InputError("Config key dynamic_scale.images must fill a square. Give 4, 9 or 16.")
    if values["optimizer.average"] >= 1:
        raise InputError("Config key optimizer.average is a decay. Give a number under 1, e.g. 0.99.")
    try:
        re.compile(values["optimizer.frozen"])
    except re.error as error:
        raise InputError(f"Config key optimizer.frozen is not a regular expression ({error}). Mend it.") from error
