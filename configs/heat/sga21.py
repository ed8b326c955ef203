"""`models/roofs-sga21`: the bundled `roofs` model, trained further on SGA21. Its weights are for non-commercial use.

Its card, models/roofs-sga21/README.md, gives the commands.
"""

from ml_collections import ConfigDict
from roofjax.configs.heat import roofs


def get_config() -> ConfigDict:
    config = roofs.get_config()
    config.update(num_steps=2000, eval_every=2000, init_from="roofs", backbone_weights="", licence="CC BY-NC 4.0")
    # SGA21 has no flat roofs, wide margins or empty plots, so some generated ones stay.
    config.data.sources = ("sga21=0.85", "generated_roofs=0.15")
    config.augmentation.update(rotate=0.5, zoom=1.2, colour=0.6, degrade=0.05)
    config.optimizer.update(learning_rate=2e-3, backbone_rate=0.5, average=0.997)
    return config
