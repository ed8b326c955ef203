"""The bundled `heights` model: 3DCentripetalNet on the encoder of the bundled `outlines` model.

Its card, roofjax/weights/heights/README.md, gives the data, the commands and the scores.
"""

from ml_collections import ConfigDict
from roofjax.configs.centripetal import small


def get_config() -> ConfigDict:
    config = small.get_config()
    config.update(num_steps=3000, checkpoint_every=500, eval_every=1500, gsd=0.45)
    config.update(backbone_weights="outlines", licence="Apache-2.0")
    config.normalisation.update(mean=(127.0,) * 3, std=(128.0,) * 3)
    config.data.update(sources=("datasets/herault-heights=0.65", "generated_towns=0.35"), crop=128)
    config.augmentation.update(focus=0.85, colour=0.8, degrade=0.2)
    config.optimizer.update(backbone_rate=0.25, average=0.995, frozen="backbone/(stem|block[01]/|.*/depthwise/)")
    config.model.update(backbone="efficientnet_lite0_s16", decoder_widths=(48, 32, 12))
    # It is mostly asked about places that are known to be roofs, so it should not be quick to answer 0.
    config.loss.update(on_building=8.0, planar=0.05)
    config.decode.update(min_height=2.0, wall_price=70.0, mirror_nodata=True)
    return config
