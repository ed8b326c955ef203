"""The one training loop, its configs, and export."""

from roofjax.training.configs import list_configs, load_config
from roofjax.training.export import export
from roofjax.training.loop import train
from roofjax.training.monitor import DivergedError

__all__ = ["DivergedError", "export", "list_configs", "load_config", "train"]
