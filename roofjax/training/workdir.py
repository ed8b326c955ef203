"""A run's folder: what it trains, and its Orbax checkpoints."""

import dataclasses
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np
import orbax.checkpoint as ocp

from roofjax.errors import InputError, reason
from roofjax.io.bundles import Bundle
from roofjax.io.colours import RGB
from roofjax.io.files import PathLike, check_input, check_output, staged
from roofjax.io.text import check_format_version, read_json
from roofjax.methods import build_method
from roofjax.methods.models import variable_shapes
from roofjax.training.configs import complete, flatten
from roofjax.training.state import State

FORMAT_VERSION = 1
RUN = "run.json"
# Keys that may change on resuming, because no update depends on them, or only through the run's length.
_FREE = (
    "num_steps",
    "checkpoint_every",
    "keep_checkpoints",
    "eval_every",
    "eval_examples",
    "log_every",
    "licence",
    "data.sources",  # What these paths hold is compared instead.
    "data.target",
    "data.manual_dir",
    "data.cache",
    "data.workers",
    "sharding.fsdp",
    "sharding.min_size",
    "sharding.remat",
    "decode.",
)


@dataclasses.dataclass
class Progress:
    """The state on the host.

    Attributes:
      step: updates made.
      collages: how many of their batches were collages.
      collage_next: dynamic scale training's choice for the next batch.
      scores: the latest validation scores, by dataset.
    """

    step: int = 0
    collages: int = 0
    collage_next: bool = False
    scores: dict[str, dict[str, float]] = dataclasses.field(default_factory=dict)


def read_run(workdir: PathLike) -> dict[str, Any]:
    """The record of a run: its `config`, `gsd` and `data`, and its `target` if it adapts to one."""
    path = check_input(workdir) / RUN
    if not path.is_file():
        raise InputError(f"{workdir} is not a training run: it has no {RUN}. Give the --workdir of `roofjax train`.")
    run = read_json(path)
    run = run if isinstance(run, dict) else {}
    check_format_version(run.get("format_version"), FORMAT_VERSION, str(path))
    if not isinstance(run.get("config"), dict) or not {"gsd", "data"} <= run.keys():
        raise InputError(f"{path} is damaged: it lacks the config or the data. Restore it, or start a new run.")
    return run | {"config": complete(run["config"])}


def _has_checkpoint(workdir: PathLike) -> bool:
    return any(Path(workdir).glob("checkpoints/*/progress"))


def check_workdir(workdir: Path, run: Mapping[str, Any]) -> None:
    """Refuses a folder that cannot be written, or whose checkpoints come from another config or other data."""
    check_output(workdir / RUN, overwrite=True)
    if (workdir / RUN).exists() and _has_checkpoint(workdir):
        before, now = (
            flatten(r["config"]) | {key: r.get(key) for key in ("gsd", "data", "target")}
            for r in (read_run(workdir), run)
        )
        changed = [key for key in now if now[key] != before.get(key) and not key.startswith(_FREE)]
        if changed:
            listed = "; ".join(f"{key} was {before.get(key)!r} and is now {now[key]!r}" for key in changed)
            raise InputError(f"{workdir} holds a run with another config: {listed}. Choose a new --workdir.")


def write_run(workdir: Path, run: Mapping[str, Any]) -> None:
    """Records what a run trains."""
    with staged(workdir / RUN, overwrite=True) as path:
        path.write_text(json.dumps({"format_version": FORMAT_VERSION, **run}, indent=2) + "\n", encoding="utf-8")


class Checkpoints:
    """Saves and restores. A checkpoint appears only once it is complete."""

    def __init__(self, workdir: PathLike, *, keep: int | None = None) -> None:
        """Without `keep`, the number of checkpoints to retain, the folder is only read."""
        self._folder = Path(workdir).resolve() / "checkpoints"
        options = ocp.CheckpointManagerOptions(
            max_to_keep=keep, read_only=keep is None, create=keep is not None, cleanup_tmp_directories=keep is not None
        )
        self._manager = ocp.CheckpointManager(self._folder, options=options)

    @property
    def latest(self) -> int | None:
        """The step of the newest checkpoint."""
        return self._manager.latest_step()

    def save(self, state: State, progress: Progress) -> None:
        """Starts a save, which finishes in the background."""
        items = ocp.args.Composite(
            model=ocp.args.StandardSave(state.average or state.weights),
            state=ocp.args.StandardSave(state),
            progress=ocp.args.JsonSave(dataclasses.asdict(progress)),
        )
        self._manager.save(progress.step, args=items, force=True)

    def restore(self, item: str, target: Any) -> tuple[Any, Progress]:
        """The newest "state", or "model" (the weights to predict with), with the shapes and sharding of `target`."""
        items = ocp.args.Composite(**{item: ocp.args.StandardRestore(target), "progress": ocp.args.JsonRestore()})
        try:
            restored = self._manager.restore(self.latest, args=items)
            return restored[item], Progress(**restored["progress"])
        except Exception as error:  # Orbax passes on the errors of TensorStore, JSON and the file system.
            raise InputError(
                f"{self._folder / str(self.latest)} is damaged ({reason(error)}). Delete it to use the one before."
            ) from error

    def close(self) -> None:
        """Waits for a save under way."""
        self._manager.close()


def as_bundle(run: Mapping[str, Any], weights: Mapping[str, Any], progress: Progress) -> Bundle:
    """A run's weights with all that is needed to use them."""
    config = run["config"]
    return Bundle(
        method=config["method"],
        config=config,
        gsd=run["gsd"],
        bands=list(RGB),
        normalisation=config["normalisation"],
        licence=config["licence"],
        weights={path: np.array(array) for path, array in weights.items()},
        training={"steps": progress.step, "validation": progress.scores}
        | {k: run[k] for k in ("data", "target") if k in run},
    )


def latest_bundle(workdir: PathLike) -> Bundle:
    """The newest checkpoint of a run, which may still be going."""
    run = read_run(workdir)
    if not _has_checkpoint(workdir) or (checkpoints := Checkpoints(workdir)).latest is None:
        raise InputError(f"{workdir} has no checkpoint yet. Let `roofjax train` reach its first.")
    device = jax.sharding.SingleDeviceSharding(jax.local_devices()[0])
    shapes = {
        path: shape.update(sharding=device) for path, shape in variable_shapes(build_method(run["config"])).items()
    }
    return as_bundle(run, *checkpoints.restore("model", shapes))
