"""The keys that every config has. docs/training.md describes them."""

import dataclasses

from ml_collections import ConfigDict

from roofjax.data.augmentation import Augmentation


def get_config() -> ConfigDict:
    return ConfigDict(
        {
            "method": "",
            "seed": 0,
            "num_steps": 1000,
            "batch_size": 16,
            "checkpoint_every": 500,
            "keep_checkpoints": 3,
            "eval_every": 1000,
            "eval_examples": 200,
            "log_every": 20,
            "dtype": "float32",
            "gsd": 0.0,
            "init_from": "",
            "backbone_weights": "",
            "licence": "unspecified",
            "normalisation": {"mean": (123.675, 116.28, 103.53), "std": (58.395, 57.12, 57.375)},
            "data": {
                "sources": (),
                "target": (),
                "manual_dir": "",
                "crop": 512,
                "resample": True,
                "cache": False,
                "workers": 0,
            },
            "sharding": {"fsdp": False, "min_size": 65536, "accumulate": 1, "remat": False},
            "augmentation": dataclasses.asdict(Augmentation()),
            "dynamic_scale": {"enabled": False, "threshold": 0.1, "images": 4},
            "optimizer": {
                "name": "adamw",
                "learning_rate": 1e-3,
                "weight_decay": 1e-4,
                "schedule": "cosine",
                "warmup_steps": 0,
                "drop_after": 0.25,
                "drop_again": 0.0,
                "drop_factor": 0.1,
                "clip_norm": 0.0,
                "backbone_rate": 1.0,
                "frozen": "",
                "average": 0.0,
            },
        }
    )


def on_two_cores(config: ConfigDict) -> ConfigDict:
    """How the small configs that work on generated towns are trained."""
    config.update(batch_size=8, checkpoint_every=500, eval_every=1000)
    config.data.update(sources=("generated_towns",), crop=128, cache=True, workers=0)
    config.augmentation.update(flip=True, rotate=0.5, zoom=1.25, focus=0.7, colour=0.3)
    config.optimizer.update(name="adamw", learning_rate=4e-3, weight_decay=0.02, clip_norm=5.0, average=0.99)
    config.optimizer.update(schedule="cosine", warmup_steps=50)
    return config


def from_imagenet(config: ConfigDict) -> ConfigDict:
    """Swaps the backbone for the one whose ImageNet weights are bundled. Minutes are too short to learn features."""
    config.backbone_weights = "efficientnet-lite0"
    config.normalisation.update(mean=(127.0,) * 3, std=(128.0,) * 3)
    config.model.backbone = "efficientnet_lite0_s16"
    # On CPU, the gradients of these ImageNet filters would take a quarter of each step.
    config.optimizer.update(backbone_rate=0.5, frozen="backbone/(stem|block[01]/|.*/depthwise/)")
    return config
