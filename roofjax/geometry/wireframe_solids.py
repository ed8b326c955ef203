"""A closed solid from a roof's lines in 3D."""

import numpy as np
import shapely

from roofjax.geometry.multiview import Wireframe
from roofjax.geometry.roof_solids import FitError, FittedRoof, fit_solid
from roofjax.geometry.solids import ROOF, STEP

# Metres: how far a roof's edge may be from the footprint's, and the spacing of samples along lines.
_SNAP, _SPACING = 1.0, 0.2
# Lines must run along this share of each face's edge.
_OUTLINED = 0.7
# Metres by which a corner may miss the solid's roof.
_MISS = 0.8


def wireframe_solid(outline: shapely.Polygon, wireframe: Wireframe, ground: float) -> FittedRoof:
    """The building on a footprint from `solids.separate`, with planes through a wireframe's lines.

    Raises:
      FitError: if the lines leave a face open, or the solid would not pass through the corners.
    """
    origin = np.floor(outline.bounds[:2])
    outline, corners = shapely.transform(outline, lambda xy: xy - origin), wireframe.corners - (*origin, 0)
    lines = shapely.linestrings(corners[wireframe.edges])
    points = shapely.get_coordinates(shapely.segmentize(lines, _SPACING), include_z=True)
    plan, reach = shapely.points(points[:, :2]), shapely.multilinestrings(lines).buffer(_SNAP)

    def sample(face: shapely.Polygon) -> np.ndarray:
        """The lines along a face; beside the outline, also those that overhang it."""
        inner, outer = (
            face.boundary.difference(outline.boundary.buffer(0.01)),
            face.boundary & outline.boundary.buffer(0.01),
        )
        near = shapely.dwithin(plan, inner, _SNAP / 4) | (shapely.dwithin(plan, outer, _SNAP / 2))
        return points[near | (shapely.dwithin(plan, outer, _SNAP) & ~shapely.contains(outline, plan))]

    if not len(lines):
        raise FitError("no roof lines agree between frames")
    fit = fit_solid(outline, corners[wireframe.edges][..., :2], sample, ground, snap=_SNAP, gap=0.6)
    solid, distances = fit.solid, []
    for index in (index for index, kind in enumerate(solid.kinds) if kind == ROOF):
        shell, *holes = (solid.vertices[ring] * STEP for ring in solid.faces[index])
        face, normal = shapely.Polygon(shell, holes), solid.area_vector(index)
        if face.boundary.intersection(reach).length < _OUTLINED * face.length:
            raise FitError("the roof's lines are incomplete")
        off = np.abs((corners - shell[0]) @ normal) / np.linalg.norm(normal)
        distances.append(np.where(shapely.dwithin(shapely.points(corners), face, _SNAP), off, np.inf))
    if (np.min(distances, axis=0)[shapely.contains_xy(outline, corners[:, :2])] > _MISS).any():
        raise FitError("the roof's lines are incomplete")
    return FittedRoof(solid.moved(origin), fit.rmse)
