"""Roof-Former at 256 px, with the hyperparameters of Zhao, section 5.3.2.

    roofjax train roof_former/px256 --workdir runs/roof_former --manual-dir DIR

Published on VWB: vertex F1 89.1, edge F1 78.1 (Zhao, table 5.1, last row). Not reproduced here.
The length is 400 epochs of VWB's 1,601 roofs.
"""

from ml_collections import ConfigDict
from roofjax.configs.heat import px256

from roofjax.methods.roof_former import RoofFormerMethod


def get_config() -> ConfigDict:
    config = px256.get_config()
    config.update(method="roof_former", num_steps=400 * 1601 // 16)
    config.optimizer.update(name="adam", drop_after=375 / 400)
    config.update(RoofFormerMethod.defaults())
    return config
