"""Fine-tunes the bundled `outlines` model on your own labels.

roofjax train hisup/finetune --workdir runs/mine --data DATASET
"""

from ml_collections import ConfigDict
from roofjax.configs.hisup import outlines


def get_config() -> ConfigDict:
    config = outlines.get_config()
    config.update(num_steps=1000, checkpoint_every=250, eval_every=250, gsd=0.0)
    config.update(init_from="outlines", backbone_weights="", licence="unspecified")
    config.data.sources = ()
    config.augmentation.update(zoom=1.3, colour=0.5)
    config.optimizer.update(learning_rate=1e-3, warmup_steps=30, average=0.99)
    return config
