"""HiSup narrowed to learn on two CPU cores, on generated towns unless `--data` is given.

roofjax train hisup/small --workdir runs/small
"""

from ml_collections import ConfigDict
from roofjax.configs.hisup import w48


def get_config() -> ConfigDict:
    config = w48.get_config()
    config.update(num_steps=600, batch_size=8, checkpoint_every=200, eval_every=200)
    config.data.update(sources=("generated_towns",), crop=128, cache=True, workers=0)
    config.augmentation.update(rotate=0.5, zoom=1.25, focus=0.5, colour=0.3)
    config.optimizer.update(name="adamw", learning_rate=4e-3, schedule="cosine", warmup_steps=30, clip_norm=5.0)
    config.model.update(backbone="hrnet_small", width=16)
    # A small model misses corners, and the paper's construction would cut them off.
    config.decode.tolerance = 2.0
    return config
