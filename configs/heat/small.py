"""HEAT narrowed to learn on two CPU cores, on generated roofs unless `--data` is given.

roofjax train heat/small --workdir runs/heat
"""

from ml_collections import ConfigDict
from roofjax.configs import base
from roofjax.configs.heat import px256


def on_two_cores(config: ConfigDict) -> ConfigDict:
    """How every small roof model is trained."""
    config.update(batch_size=8, checkpoint_every=500, eval_every=1000)
    config.data.update(sources=("generated_roofs",), crop=128, cache=True, workers=0)
    config.augmentation.update(rotate=0.5, zoom=1.3, colour=0.6)
    config.optimizer.update(name="adamw", learning_rate=3e-3, weight_decay=0.02, average=0.99)
    config.optimizer.update(schedule="cosine", warmup_steps=100)
    config.decode.update(planar=True, views=4)
    return config


def narrow(config: ConfigDict) -> ConfigDict:
    """What the small HEAT and the small Roof-Former have in common. docs/roof-methods.md gives the reasons."""
    config = on_two_cores(config)
    config.model.update(neck="pyramid", strides=(4, 16), width=48, heads=3, feed_forward=96, dropout=0.0)
    config.model.update(points=1, edge_points=4, along_edges=True, share_encoder=True, decoder_layers=2)
    config.model.update(corner_widths=(32,), max_corners=30, corner_threshold=0.05, peak_window=3, match_radius=4.0)
    config.loss.corner_sigma = 1.2
    config.decode.update(max_corners=64, corner_threshold=0.15)
    return config


def get_config() -> ConfigDict:
    config = base.from_imagenet(narrow(px256.get_config()))
    config.num_steps = 2400
    return config
