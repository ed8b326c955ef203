"""From a seed to the picture of one house in its garden, and its roof graph."""

import collections
import math

import numpy as np
import shapely
from affine import Affine
from scipy.spatial.distance import pdist

from roofjax.data.example import Example
from roofjax.data.towns.frames import Frame
from roofjax.data.towns.generate import check_seed
from roofjax.data.towns.model import LandCover, RoofFace, Scene, Surface, rings_of
from roofjax.data.towns.render import render
from roofjax.data.towns.roofing import cover_roof
from roofjax.data.towns.sampling import sample_scene
from roofjax.data.towns.site import Site, add_car
from roofjax.data.towns.streets import Block
from roofjax.data.towns.style import Style, draw_style, pick, variant, weighted
from roofjax.data.towns.wings import Wing, draw_wings, wing_faces
from roofjax.geometry.cleaning import graph_from_lines
from roofjax.geometry.polygons import edges
from roofjax.geometry.types import RoofGraph

# The share of plots with no house, from which a model learns to find nothing.
_EMPTY = 0.07
# Metres between the closest corners of a roof.
_CLOSEST = 0.5


def _graph(faces: list[RoofFace]) -> RoofGraph:
    return graph_from_lines(edges([face.polygon for face in faces]), 0.01, collections.Counter())


def _house(rng: np.random.Generator) -> list[Wing]:
    while True:
        wings = draw_wings(rng)
        if pdist(_graph(wing_faces(wings, Frame.at(0, 0, 0), 0, 45)).corners).min() >= _CLOSEST:
            return wings


def _build(site: Site, wings: list[Wing], frame: Frame) -> list[RoofFace]:
    """Puts a house on the plot, unless its ground is taken."""
    rng = site.rng
    plan = shapely.union_all([shapely.polygons(frame.box(*wing.box)) for wing in wings])
    if not site.claim(shapely.get_coordinates(plan.convex_hull).tolist(), 0.1):
        return []
    faces = wing_faces(wings, frame, rng.uniform(3, 6.5), rng.uniform(12, 42))
    level = [face for face in faces if not np.ptp(face.ring[:, 2])]
    if pitched := [face for face in faces if face not in level]:
        site.scene.roofs += cover_roof(rng, site.style, pitched, pick(rng, ("tile", "slate", "slate", "metal")))
    for face in level:
        site.scene.roofs += cover_roof(rng, site.style, [face], pick(rng, ("concrete", "metal", "slate")))
    return faces


def _garden(site: Site, frame: Frame, extent: np.ndarray) -> None:
    """Paths, yards, fences, cars and trees around a house of `extent` metres at the frame's origin."""
    rng, style = site.rng, site.style
    grounds = [(LandCover.LOW_VEGETATION, style.grass), (LandCover.BARE_SOIL, style.soil)]
    grounds += [(LandCover.IMPERVIOUS, finish) for finish in (style.paving, style.paving, style.asphalt)]
    for _ in range(rng.integers(0, 9)):
        (u, v), (cover, finish) = rng.uniform(-8, extent + 4), pick(rng, grounds)
        width, depth = rng.permutation([rng.uniform(1, 6), rng.uniform(3, 25)])
        site.lay(frame.box(u - width / 2, v - depth / 2, u + width / 2, v + depth / 2), cover, variant(rng, finish))
    for _ in range(rng.integers(0, 5)):
        u, v = np.where(rng.random(2) < 0.5, -rng.uniform(1, 5, 2), extent + rng.uniform(1, 5, 2))
        site.fence(frame.moved(u, v, pick(rng, (0, math.pi / 2))), -40, 40)
    for _ in range(rng.integers(0, 4)):
        u, v = rng.uniform(-5, extent + 5)
        spot = frame.moved(u, v, pick(rng, (0, math.pi / 2)))
        if site.claim(spot.box(-2.4, -1, 2.4, 1)):
            add_car(rng, site.scene, spot)
    site.plant(rng.uniform(30, 300))


def _plot(rng: np.random.Generator, style: Style) -> tuple[Scene, np.ndarray, list[RoofFace]]:
    """A scene, its width and height in metres, and the roof in its middle."""
    wings, angle = _house(rng), pick(rng, (rng.normal(0, 0.1), rng.uniform(0, math.pi))) + rng.integers(4) * math.pi / 2
    points = np.array([point for wing in wings for point in Frame.at(0, 0, angle).box(*wing.box)])
    margin = np.ptp(points, axis=0).max() * (rng.uniform(0.03, 0.09) if rng.random() < 0.65 else rng.uniform(0.09, 0.4))
    size, origin = np.ptp(points, axis=0) + 2 * margin, margin - points.min(0)
    if margin > 0.15 * size.max():
        size, origin = np.full(2, size.max()), origin + (size.max() - size) / 2
    frame, view = Frame.at(origin[0], origin[1], angle), shapely.box(0, 0, *size)
    ground = weighted(rng, {style.grass: 3, style.soil: 1, style.paving: 1, style.asphalt: 0.5})
    scene = Scene(ground=[Surface(rings_of(view), LandCover.LOW_VEGETATION, ground)])
    site, faces = Site(rng, style, scene, Block(view.buffer(80, 1), []), view), []
    extent = np.array(wings[0].box[2:])
    if rng.random() >= _EMPTY:
        faces = _build(site, wings, frame)
        for _ in range(rng.integers(0, 7)):
            other, gaps = draw_wings(rng)[:1], rng.uniform(0.3, 5, 2)
            (u, v), axis = rng.uniform(-10, extent), rng.integers(2)
            beside = pick(rng, (extent + gaps, -gaps - other[0].box[2:]))
            _build(site, other, frame.moved(u if axis else beside[0], beside[1] if axis else v))
    _garden(site, frame, extent)
    return scene, size, faces


def generate_roof(seed: int) -> Example:
    """A picture of 64 to 176 px of one generated house, with its `roof`. Neighbours may show, and are not labelled.

    Some seeds give a plot with no house and an empty graph. The same seed gives the same picture.
    """
    check_seed(seed)
    rng = np.random.default_rng(seed)
    style = draw_style(rng)
    scene, size, faces = _plot(rng, style)
    gsd = max(size.max() / (176 if rng.random() < 0.75 else rng.uniform(64, 128)), 0.06)
    width, height = np.rint(size / gsd).astype(int).tolist()
    image = render(rng, sample_scene(rng, scene, (height, width), gsd), style.sun)
    return Example(image, float(gsd), f"generated-roof-{seed}", roof=_graph(faces).moved(Affine.scale(1 / gsd)))
