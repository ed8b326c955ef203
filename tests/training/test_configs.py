import importlib
import json

import numpy as np
import pytest
from steps import abstract_steps

from roofjax.data.sources import builders, parse_source
from roofjax.training import list_configs, load_config
from roofjax.training.configs import check_config, complete, plain


@pytest.mark.parametrize("name", list_configs())
def test_every_config_is_complete_and_names_known_data(name):
    options = plain(load_config(name))
    assert complete(options) == options
    check_config(options)
    for source, _ in map(parse_source, options["data"]["sources"] + options["data"]["target"]):
        assert source in builders() or source.startswith("datasets/")
    words = " ".join(importlib.import_module(f"roofjax.configs.{name.replace('/', '.')}").__doc__.split())
    assert ("Published" in words) == ("Not reproduced here" in words)


def distinct_steps():
    """One config of each set that differs only in its data, its schedule or the weights of its losses."""
    found = {}
    for name in list_configs():
        config = plain(load_config(name))
        traced = [config["model"], config["data"]["crop"], config["optimizer"]["name"], config["optimizer"]["frozen"]]
        found.setdefault(json.dumps(traced), []).append(name)
    return [names[0] for names in found.values()]


@pytest.mark.slow
@pytest.mark.parametrize("name", distinct_steps())
def test_every_step_traces_at_full_size_in_mixed_precision(name):
    for step, arguments in abstract_steps(plain(load_config(name, {"dtype": "bfloat16"}))):
        after, terms = step.eval_shape(*arguments)
        assert (terms["loss"].shape, terms["loss"].dtype) == ((), np.float32)
        assert {array.dtype for array in after.weights.values()} == {np.dtype("float32")}
