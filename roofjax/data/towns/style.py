"""What sets one town apart from the next: climate, building habits and light."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np

from roofjax.data.towns.model import Colour, Finish

T = TypeVar("T")

ROOF_COLOURS: dict[str, tuple[Colour, ...]] = {
    "tile": ((172, 104, 80), (190, 130, 100), (146, 88, 72), (196, 152, 124), (122, 90, 78), (180, 96, 76)),
    "slate": ((84, 88, 96), (108, 110, 114), (70, 70, 74), (128, 126, 124), (104, 94, 88), (92, 104, 102)),
    "concrete": ((172, 168, 160), (146, 144, 140), (200, 196, 186), (226, 226, 222), (98, 98, 100), (168, 150, 132)),
    "metal": (
        *((186, 190, 194), (160, 164, 168), (212, 214, 216), (144, 142, 140), (176, 176, 172), (140, 104, 86)),
        *((150, 124, 108), (88, 134, 182), (164, 80, 72), (92, 134, 118)),
    ),
}


@dataclasses.dataclass(frozen=True)
class Climate:
    """Ground colours, with the usual share of bare ground and of unpaved streets."""

    grass: Colour
    soil: Colour
    leaves: Colour
    bare: float
    unpaved: float


_CLIMATES = (
    Climate(grass=(92, 118, 72), soil=(140, 126, 100), leaves=(62, 88, 56), bare=0.05, unpaved=0.05),  # green
    Climate(grass=(134, 134, 94), soil=(182, 166, 138), leaves=(76, 92, 62), bare=0.5, unpaved=0.25),  # dry
    Climate(grass=(100, 118, 62), soil=(170, 126, 94), leaves=(66, 94, 48), bare=0.55, unpaved=0.7),  # red earth
    Climate(grass=(92, 104, 76), soil=(138, 134, 124), leaves=(64, 80, 58), bare=0.35, unpaved=0.0),  # grey urban
)
_DISTRICTS = {"houses": 3.0, "terraces": 1.3, "flats": 1.2, "dense": 1.3, "halls": 0.9, "fields": 0.6, "park": 0.6}


@dataclasses.dataclass(frozen=True)
class Style:
    """The choices that hold across a town.

    Attributes:
      districts: relative frequency of each kind of block.
      materials: relative frequency of each material on pitched roofs.
      flat: share of flat roofs.
      occupied: share of plots that are built on.
      leafy: relative number of trees.
      disorder: radians by which houses stray from their street's direction.
      sun: unit vector towards the sun.
    """

    climate: Climate
    grass: Finish
    soil: Finish
    asphalt: Finish
    paving: Finish
    districts: dict[str, float]
    materials: dict[str, float]
    flat: float
    occupied: float
    leafy: float
    disorder: float
    sun: tuple[float, float, float]


def draw_style(rng: np.random.Generator) -> Style:
    """A random style."""
    climate = pick(rng, _CLIMATES)
    grass, soil = vary(rng, climate.grass, 0.1, 0.04), vary(rng, climate.soil, 0.08, 0.02)
    asphalt = mix(scaled((100, 101, 104), rng.uniform(0.8, 1.55)), soil, rng.uniform(0, 0.25))
    paving = mix(scaled((168, 166, 160), rng.uniform(0.85, 1.12)), soil, 0.2)
    azimuth, elevation = rng.uniform(0, math.tau), math.radians(rng.uniform(32, 70))
    metal = 0.3 + 2 * climate.unpaved
    return Style(
        climate=climate,
        grass=Finish(grass, mix(grass, soil, 0.7), 0.2 + 0.3 * climate.bare, 0.075),
        soil=Finish(soil, mix(soil, grass, 0.8), 0.35, 0.05),
        asphalt=Finish(asphalt, scaled(asphalt, 0.9), 0.4, 0.018),
        paving=Finish(paving, scaled(mix(paving, soil, 0.3), 0.85), 0.35, 0.03),
        districts={
            name: rng.gamma(1.2) * weight * (2 * metal if name == "dense" else 1) for name, weight in _DISTRICTS.items()
        },
        materials={"tile": rng.gamma(1.5), "slate": rng.gamma(1.0), "metal": rng.gamma(1.0) * metal},
        flat=rng.beta(0.8, 2.2),
        occupied=rng.uniform(0.78, 1.0),
        leafy=rng.uniform(0.3, 1.6),
        disorder=pick(rng, (0.0, 0.0, 0.04, 0.14)),
        sun=(math.cos(azimuth) * math.cos(elevation), math.sin(azimuth) * math.cos(elevation), math.sin(elevation)),
    )


def pick(rng: np.random.Generator, options: Sequence[T]) -> T:
    """One of `options`, all equally likely."""
    return options[int(rng.random() * len(options))]


def weighted(rng: np.random.Generator, weights: Mapping[T, float]) -> T:
    """One of the keys, in proportion to its weight."""
    return max(weights, key=lambda key: weights[key] / rng.exponential())


def scaled(colour: Colour, factor: float) -> Colour:
    """A lighter or darker colour."""
    return colour[0] * factor, colour[1] * factor, colour[2] * factor


def mix(a: Colour, b: Colour, share: float) -> Colour:
    """`a` with a share of `b`."""
    return a[0] + (b[0] - a[0]) * share, a[1] + (b[1] - a[1]) * share, a[2] + (b[2] - a[2]) * share


def vary(rng: np.random.Generator, colour: Colour, brightness: float = 0.07, hue: float = 0.015) -> Colour:
    """A colour near `colour`; the spreads are relative."""
    shared, r, g, b = rng.normal(0, 1, 4).tolist()
    tinted = colour[0] * (1 + hue * r), colour[1] * (1 + hue * g / 2), colour[2] * (1 + hue * b)
    return scaled(tinted, math.exp(brightness * shared))


def variant(rng: np.random.Generator, finish: Finish) -> Finish:
    """The same material, on another plot."""
    return dataclasses.replace(finish, colour=vary(rng, finish.colour), stained=finish.stained * rng.uniform(0.4, 1.5))
