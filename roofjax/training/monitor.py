"""Watching a run: its losses, validation and logs."""

import functools
import itertools
import logging
import math
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from tensorboardX import SummaryWriter

from roofjax.data.datasets import Dataset
from roofjax.errors import InputError
from roofjax.methods import Method, Model
from roofjax.methods.loading import from_bundle
from roofjax.training import state as states
from roofjax.training import workdir as workdirs
from roofjax.training.validation import HEADLINES, validate

log = logging.getLogger(__name__)


class DivergedError(InputError):
    """The loss or its gradient stopped being finite. Checkpoints from before that are kept."""


class Monitor:
    """Checks each step's result, and writes TensorBoard logs from the first host."""

    def __init__(
        self, method: Method, workdir: Path, run: Mapping[str, Any], datasets: Sequence[Dataset], start: int
    ) -> None:
        self._run, self._config = run, run["config"]
        self._writer = SummaryWriter(str(workdir / "logs"), purge_step=start + 1, write_to_disk=not jax.process_index())
        self._rates = states.learning_rates(method, self._config)
        self._recent: list[dict[str, float]] = []
        self._since = time.monotonic()
        self._overflowed = False
        self._model: Model | None = None
        # A model that adapts is made for its target, whose labels it may not see. The source would tell nothing.
        self._splits = {
            entry["name"]: dataset.split("validation")
            for entry, dataset in zip(run["data"], datasets, strict=True)
            if "validation" in dataset.sizes and not method.adapts
        }

    def record(self, step: int, terms: Mapping[str, Any], last_good: int | None) -> dict[str, float]:
        values = {name: float(value) for name, value in jax.device_get(dict(terms)).items()}
        if not math.isfinite(values["loss"] + values["gradient_norm"]):
            kept = f"The checkpoint of step {last_good} is kept" if last_good else "No checkpoint had been saved"
            raise DivergedError(
                f"The loss or its gradient is not finite at step {step}. {kept}. "
                "Start a new run with a lower --config.optimizer.learning_rate."
            )
        if values.get("overflow") and not self._overflowed:
            self._overflowed = True
            log.warning(
                f"Step {step}: {values['overflow']:.0f} labels or links found no slot and were left out. If "
                "train/overflow in the logs stays high, raise the config's model.max_* keys."
            )
        self._recent.append(values)
        if step % self._config["log_every"] == 0 or step == self._config["num_steps"]:
            names = dict.fromkeys(name for past in self._recent for name in past)
            means = {name: np.mean([past[name] for past in self._recent if name in past]) for name in names}
            seconds = (time.monotonic() - self._since) / len(self._recent)
            for name, value in (means | self._rates(step - 1) | {"seconds_per_step": seconds}).items():
                self._writer.add_scalar(f"train/{name}", float(value), step)
            self._recent, self._since = [], time.monotonic()
        return values

    def evaluate(self, weights: Mapping[str, np.ndarray], progress: workdirs.Progress) -> None:
        if not self._splits or jax.process_index():
            return
        bundle = workdirs.as_bundle(self._run, weights, progress)
        if self._model is None:
            self._model = from_bundle(bundle)
        self._model.load_weights(bundle.weights)
        for name, split in self._splits.items():
            scores, picture = validate(
                self._model, functools.partial(itertools.islice, split, self._config["eval_examples"])
            )
            progress.scores[name] = scores
            self._writer.add_image(f"validation/{name}", picture, progress.step, dataformats="HWC")
            for key, value in scores.items():
                self._writer.add_scalar(f"validation/{name}/{key}", value, progress.step)
            listed = ", ".join(f"{HEADLINES[key]} {value:.3f}" for key, value in scores.items())
            log.info(f"Step {progress.step}, {name}: {listed}")
        self._writer.flush()

    def close(self) -> None:
        self._writer.close()
