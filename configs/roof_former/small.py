"""Roof-Former narrowed to learn on two CPU cores, on generated roofs unless `--data` is given.

roofjax train roof_former/small --workdir runs/roof_former
"""

from ml_collections import ConfigDict
from roofjax.configs.heat.small import narrow
from roofjax.configs.roof_former import px256


def get_config() -> ConfigDict:
    config = narrow(px256.get_config())
    config.num_steps = 2500
    config.model.update(backbone="fpt_small", mask_width=16)
    return config
