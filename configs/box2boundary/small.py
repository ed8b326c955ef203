"""Box2Boundary narrowed to learn on two CPU cores, on generated towns unless `--data` is given.

roofjax train box2boundary/small --workdir runs/box2boundary
"""

from ml_collections import ConfigDict
from roofjax.configs import base
from roofjax.configs.box2boundary import whu


def get_config() -> ConfigDict:
    config = base.on_two_cores(whu.get_config())
    config.update(num_steps=5000, gsd=0.5)
    config.augmentation.rotate = 0.0
    config.optimizer.update(learning_rate=2e-3, warmup_steps=200, clip_norm=1.0)
    config.model.update(backbone="internimage_narrow", width=32, heads=2, feed_forward=64, points=2, places=True)
    config.model.update(encoder_layers=1, decoder_layers=2, queries=12)
    config.decode.update(min_score=0.3, min_mean_score=0.55)
    return config
