"""Where arrays lie: batches split over all devices of all hosts, and the state whole on each, or split too."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from roofjax.errors import InputError, reason


def join_hosts(coordinator: str | None = None, hosts: int | None = None, host: int | None = None) -> None:
    """Joins the other processes of a run, before any other use of JAX. A TPU pod or Slurm supplies the arguments."""
    try:
        jax.distributed.initialize(coordinator, hosts, host)
    except (RuntimeError, ValueError) as error:
        raise InputError(
            f"The hosts could not be joined ({reason(error)}). Outside a TPU pod or Slurm, pass --coordinator, "
            "--hosts and --host."
        ) from error


def data_mesh() -> Mesh:
    """All devices along one axis, over which batches are split."""
    return Mesh(np.array(jax.devices()), ("data",))


def replicated(mesh: Mesh) -> NamedSharding:
    """A whole copy on every device."""
    return NamedSharding(mesh, PartitionSpec())


def shard_batch(batch: Mapping[str, np.ndarray], mesh: Mesh) -> dict[str, Array]:
    """This host's share of a batch, as part of one global batch."""
    return jax.make_array_from_process_local_data(NamedSharding(mesh, PartitionSpec("data")), dict(batch))


def state_sharding(state: Any, options: Mapping[str, Any], mesh: Mesh) -> Any:
    """For each array of a state: under `fsdp`, a split along its longest axis that the devices divide."""

    def one(array: Any) -> NamedSharding:
        axes = [axis for axis, length in enumerate(array.shape) if length % mesh.size == 0]
        if not options["fsdp"] or not axes or array.size < options["min_size"]:
            return replicated(mesh)
        return NamedSharding(mesh, PartitionSpec(*[None] * max(axes, key=array.shape.__getitem__), "data"))

    return jax.tree.map(one, state)


def _same(tree: Any) -> Any:
    return tree


def on_host(weights: Mapping[str, Array], mesh: Mesh) -> dict[str, np.ndarray]:
    """Whole copies of weights. Every host must call it."""
    if not all(array.is_fully_addressable or array.is_fully_replicated for array in weights.values()):
        weights = jax.jit(_same, out_shardings=replicated(mesh))(weights)
    return {path: np.array(array) for path, array in weights.items()}
