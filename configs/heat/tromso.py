"""HEAT on Tromsø.

Published: corner, edge and region F1 0.816, 0.707 and 0.789 (Foss, table 1). Not reproduced here. The thesis starts
from a model of VWB: pass `--init-from`. It trains for 192 epochs: set `num_steps` to 12 times the training examples.
"""

from ml_collections import ConfigDict
from roofjax.configs.heat import px256


def get_config() -> ConfigDict:
    config = px256.get_config()
    config.data.sources = ("tromso",)
    config.optimizer.update(drop_after=95 / 192, drop_factor=0.75)
    return config
