"""MSCA-RFANet narrowed to learn on two CPU cores, on generated towns unless `--data` is given.

roofjax train msca_rfanet/small --workdir runs/msca
"""

from ml_collections import ConfigDict
from roofjax.configs import base
from roofjax.configs.msca_rfanet import swoop


def get_config() -> ConfigDict:
    config = base.on_two_cores(swoop.get_config())
    config.update(num_steps=3000, eval_examples=20)
    config.data.crop = 96
    # Resampling would blur the very detail that is to be learnt.
    config.augmentation.update(rotate=0.0, zoom=1.0, focus=0.3, colour=0.0)
    config.optimizer.update(learning_rate=2e-3, weight_decay=0.0)
    config.model.update(width=32, modules=2, blocks=2, momentum=0.5, fine_width=8, from_bicubic=True)
    return config
