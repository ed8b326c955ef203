"""The bundled `roofs` model: `heat/small` at 160 px, on generated roofs only.

Its card, roofjax/weights/roofs/README.md, gives the commands and the scores.
"""

from ml_collections import ConfigDict
from roofjax.configs.heat import small


def get_config() -> ConfigDict:
    config = small.get_config()
    config.update(num_steps=2200, eval_every=2200, licence="Apache-2.0")
    config.data.crop = 160
    config.augmentation.update(rotate=0.2, zoom=1.15, colour=1.0, degrade=0.25)
    # ImageNet is all that it knows of real pictures.
    config.optimizer.backbone_rate = 0.3
    config.model.match_radius = 5.0
    config.decode.views = 8
    return config
