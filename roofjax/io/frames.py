"""Aerial frames with their cameras, read by window."""

import collections
import dataclasses
import logging
from collections.abc import Sequence

import numpy as np
import pyproj
import shapely

from roofjax.errors import InputError, suggest
from roofjax.geometry.cameras import Camera
from roofjax.io.cameras import Block, frame_key
from roofjax.io.crops import Cutter, open_crops
from roofjax.io.files import PathLike
from roofjax.io.grids import Grid

log = logging.getLogger(__name__)

_OPEN_FRAMES = 32


@dataclasses.dataclass(frozen=True, eq=False)
class Frame:
    """A picture, whose `cutter` works in the pixels that its `camera` projects to."""

    name: str
    camera: Camera
    cutter: Cutter


def metric_crs(block: Block, other: pyproj.CRS | None) -> pyproj.CRS | None:
    """The CRS of a block's cameras, which is taken to be `other` if they name none. It must be in metres."""
    crs = block.crs or other
    if crs is not None and (crs.is_geographic or crs.axis_info[0].unit_conversion_factor != 1):
        raise InputError(f"The cameras must be placed in metres, and {crs.name} is not. Pass their CRS as --crs.")
    return crs


class Frames:
    """The frames of a block. One with no camera is left out, with a warning."""

    def __init__(
        self,
        images: PathLike | Sequence[PathLike],
        block: Block,
        *,
        bands: Sequence[int] | None = None,
        stretch: tuple[float, float] | None = None,
    ) -> None:
        self.frames, lost = [], []
        for scene in open_crops(images, bands=bands, stretch=stretch):
            raster = scene.rasters[0]
            if (camera := block.cameras.get(frame_key(raster.name))) is None:
                lost.append(raster)
                continue
            size = np.array(raster.grid.shape[::-1], float)
            if abs(np.divide(*(scale := size / camera.size)) - 1) > 0.005:
                raise InputError(
                    f"{raster.path} is {size[0]:.0f} x {size[1]:.0f} pixels, but its camera is "
                    f"{camera.size[0]:.0f} x {camera.size[1]:.0f}. Give im_size as [width, height], and whole frames."
                )
            camera = camera._replace(focal=camera.focal * scale, centre=camera.centre * scale, size=size)
            self.frames.append(Frame(raster.name, camera, Cutter(scene.at(1))))
        if not self.frames:
            hint = suggest(frame_key(lost[0].name), list(block.cameras)[:50])
            raise InputError(f"{lost[0].path} has no camera, nor has any frame. {hint}")
        if lost:
            log.warning(f"Frames with no camera left out: {len(lost)}, such as {lost[0].path}.")
        self._cameras = Camera.stack([frame.camera for frame in self.frames])
        self._recent: collections.OrderedDict[Frame, None] = collections.OrderedDict()

    def showing(self, points: np.ndarray, margin: float = 0.0) -> list[Frame]:
        """The frames that hold all of [N, 3] points, `margin` pixels from their edges; the most overhead first."""
        with np.errstate(all="ignore"):
            near = np.flatnonzero(self._cameras.sees(points[:1], margin))
            seen = [i for i in near if self.frames[i].camera.sees(points, margin).all()]
        towards = self._cameras.position[seen] - points.mean(0)
        return [self.frames[seen[i]] for i in np.argsort(-towards[:, 2] / np.linalg.norm(towards, axis=1))]

    def cut(self, frame: Frame, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray, Grid] | None:
        """`Cutter.around` [N, 2] pixels of a frame."""
        self._recent[frame] = self._recent.pop(frame, None)
        if len(self._recent) > _OPEN_FRAMES:
            self._recent.popitem(last=False)[0].cutter.close()
        return frame.cutter.around(shapely.multipoints(pixels))

    def close(self) -> None:
        """Closes open files."""
        for frame in self._recent:
            frame.cutter.close()
