"""The recurrent network that draws a polygon (Zhao, section 3.2.2), as pure functions of its weights.

A vertex is the index of a cell of the grid, row by row. The index after the last cell ends the polygon, and -1 is none.
"""

import dataclasses
import math
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from roofjax.ops import recurrent_conv

_RELATIONS = 8
_NEVER = -1e9

# For each layer, its hidden state and, in an LSTM, its memory.
State = tuple[tuple[Array, ...], ...]


def _relations(grid: int, last: Array, before: Array, first: Array) -> Array:
    """[R, grid, grid, 8]: where each cell lies from the vertices so far, and how far round the box's centre."""
    centres = (np.indices((grid, grid))[::-1].reshape(2, -1).T + 0.5).astype(np.float32) * 2 / grid - 1
    bearings = np.arctan2(centres[:, 1], centres[:, 0]) / math.tau
    here, earlier = jnp.asarray(centres)[last], jnp.asarray(centres)[jnp.where(before < 0, last, before)]
    (x, y), (dx, dy) = jnp.moveaxis(centres - here[:, None], -1, 0), (here - earlier).T[..., None]
    distance, length = jnp.sqrt(x * x + y * y + 1e-4), jnp.sqrt(dx * dx + dy * dy + 1e-4)
    start, end = (jnp.asarray(bearings)[vertex][:, None] for vertex in (last, first))
    ahead, left = (bearings - start + 0.5) % 1 - 0.5, 1 - (start - end) % 1
    along, across = (x * dx + y * dy) / distance / length, (y * dx - x * dy) / distance / length
    maps = (
        x,
        y,
        distance,
        4 * ahead,
        along,
        across,
        jnp.clip(8 * (ahead - left), -1, 1),
        jnp.broadcast_to(left, x.shape),
    )
    return jnp.stack(maps, axis=-1).reshape(len(last), grid, grid, _RELATIONS)


@dataclasses.dataclass(frozen=True)
class Decoder:
    """See `PolyMapper` for the attributes."""

    grid: int
    width: int
    layers: int
    cell: str
    relative: bool

    @property
    def gates(self) -> int:
        """Channels of all of a layer's gates."""
        return self.width * (3 if self.cell == "gru" else 4)

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Of its weights, by name. Those with one axis are biases."""
        cells, width = self.grid**2, self.width
        shapes: dict[str, tuple[int, ...]] = {}
        for layer in range(self.layers):
            shapes[f"input{layer}"] = 3, 3, width if layer else 3, self.gates
            shapes[f"state{layer}"], shapes[f"bias{layer}"] = (3, 3, width, self.gates), (self.gates,)
        if self.relative:
            shapes |= {"relate": (_RELATIONS, self.gates), "read": (width, 1), "end": (2 * width, 1)}
            return shapes | {"read_bias": (1,)}
        return shapes | {"read": (cells * width, cells + 1), "read_bias": (cells + 1,)}

    def _start(self, features: Array) -> State:
        zeros = jnp.zeros((*features.shape[:3], self.width), features.dtype)
        return ((zeros,) * (1 if self.cell == "gru" else 2),) * self.layers

    def _advance(self, inputs: Array, state: tuple[Array, ...], kernel: Array) -> tuple[Array, ...]:
        if self.cell == "lstm":
            admit, forget, show, news = jnp.split(inputs + recurrent_conv(state[0], kernel), 4, axis=-1)
            memory = jax.nn.sigmoid(forget + 1) * state[1] + jax.nn.sigmoid(admit) * jnp.tanh(news)
            return jax.nn.sigmoid(show) * jnp.tanh(memory), memory
        (hidden,), split = state, 2 * self.width
        update, reset = jnp.split(
            jax.nn.sigmoid(inputs[..., :split] + recurrent_conv(hidden, kernel[..., :split])), 2, -1
        )
        candidate = jnp.tanh(inputs[..., split:] + recurrent_conv(reset * hidden, kernel[..., split:]))
        return ((1 - update) * hidden + update * candidate,)

    def step(self, weights: Mapping[str, Array], features: Array, state: State, known: Array) -> tuple[State, Array]:
        """The next state, and [R, grid² + 1] logits of the next vertex.

        Args:
          weights: see `shapes`.
          features: [R, grid, grid, gates], the image's share of the first layer's gates, the same at every step.
          state: from the step before.
          known: [R, 3], the last vertex, the one before it, and the first.
        """
        count, cells = len(features), self.grid**2
        x = jax.nn.one_hot(known, cells, dtype=features.dtype, axis=1).reshape(count, self.grid, self.grid, 3)
        if self.relative:
            features += _relations(self.grid, *jnp.minimum(known, cells - 1).T).astype(x.dtype) @ weights["relate"]
        after = []
        for layer, own in enumerate(state):
            inputs = recurrent_conv(x, weights[f"input{layer}"]) + weights[f"bias{layer}"] + (0 if layer else features)
            after.append(self._advance(inputs, own, weights[f"state{layer}"]))
            x = after[-1][0]
        if self.relative:
            flat = x.reshape(count, cells, -1)
            summary = jnp.concatenate([flat.mean(1), flat[jnp.arange(count), known[:, 2]]], axis=-1)
            # Hidden states stay under 1, while a peak among hundreds of cells needs large logits.
            logits = 4 * jnp.concatenate(
                [(flat @ weights["read"])[..., 0], summary @ weights["end"] + weights["read_bias"]], 1
            )
        else:
            logits = x.reshape(count, -1) @ weights["read"] + weights["read_bias"]
        return tuple(after), logits.astype(jnp.float32)

    def follow(self, weights: Mapping[str, Array], features: Array, vertices: Array) -> Array:
        """[R, T, grid² + 1]: the logits of what follows each of [R, T] given vertices."""
        before = jnp.pad(vertices[:, :-1], ((0, 0), (1, 0)), constant_values=-1)
        known = jnp.stack([vertices, before, jnp.broadcast_to(vertices[:, :1], vertices.shape)], axis=-1)
        _, logits = jax.lax.scan(
            lambda state, now: self.step(weights, features, state, now), self._start(features), known.swapaxes(0, 1)
        )
        return logits.swapaxes(0, 1)

    def search(self, weights: Mapping[str, Array], features: Array, starts: Array, odds: Array, length: int) -> Array:
        """Beam search for one building's likeliest polygon. No cell is used twice, and there are three at least.

        Args:
          weights: see `shapes`.
          features: [grid, grid, gates].
          starts: [beams] first vertices.
          odds: [beams], their log probabilities.
          length: the most vertices.

        Returns:
          [length] vertices, filled up with the end token.
        """
        beams, end = len(starts), self.grid**2
        features = jnp.broadcast_to(features, (beams, *features.shape))

        def going(carry: tuple[Array, State, Array, Array]) -> Array:
            index, _, paths, _ = carry
            return (index <= length) & (paths[:, index - 1] != end).any()

        def extend(carry: tuple[Array, State, Array, Array]) -> tuple[Array, State, Array, Array]:
            index, state, paths, totals = carry
            last = paths[:, index - 1]
            known = jnp.stack([last, jnp.where(index > 1, paths[:, index - 2], -1), paths[:, 0]], axis=-1)
            state, logits = self.step(weights, features, state, known)
            is_end = jnp.arange(end + 1) == end
            used = (paths[:, :, None] == jnp.arange(end + 1)).any(1)
            barred = jnp.where(is_end, index < 3, used | (index == length))
            options = jnp.where(barred, _NEVER, jax.nn.log_softmax(logits))
            options = jnp.where((last == end)[:, None], jnp.where(is_end, 0, _NEVER), options)
            # Judged by the mean over its steps, or the shortest polygon would always win.
            steps = (paths != end).sum(1, keepdims=True) + 1
            _, best = jax.lax.top_k(((totals[:, None] + options) / steps).ravel(), beams)
            parent, vertex = jnp.divmod(best, end + 1)
            state = jax.tree.map(lambda x: x[parent], state)
            return index + 1, state, paths[parent].at[:, index].set(vertex), totals[parent] + options[parent, vertex]

        paths = jnp.full((beams, length + 1), end).at[:, 0].set(starts)
        return jax.lax.while_loop(going, extend, (jnp.array(1), self._start(features), paths, odds))[2][0, :length]
