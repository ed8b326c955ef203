"""MSCA-RFANet at ×4, with the hyperparameters of He, section 3.2.4.

    roofjax train msca_rfanet/swoop --workdir runs/msca --manual-dir ORTHOPHOTOS

Published on SWOOP 2010: PSNR 30.72 dB, against 29.13 for bicubic (He, table 3.7). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs import base

from roofjax.methods.msca_rfanet import RFANetMethod


def get_config() -> ConfigDict:
    config = base.get_config()
    config.update(RFANetMethod.defaults())
    config.update(method="msca_rfanet", num_steps=20 * 1_708_032 // 16, checkpoint_every=5000, eval_every=20_000)
    config.data.update(sources=("swoop",), crop=256, workers=8)
    config.optimizer.update(name="adam", learning_rate=5e-5, weight_decay=0.0, schedule="steps", drop_factor=0.5)
    config.optimizer.drop_after = 200_000 / config.num_steps
    return config
