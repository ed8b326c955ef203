"""Frame cameras (Foss, section 3.5), for NumPy and JAX arrays alike.

World axes are x east, y north and z up. A camera looks along its own -z, with x to the right and y up in the picture.
In JAX, whose floats step by half a metre at a northing, use `recentred` cameras and points.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

_ITERATIONS = 20


def _namespace(*arrays: Any) -> Any:
    """JAX's NumPy if any array is JAX's, and else NumPy."""
    spaces = (array.__array_namespace__() for array in arrays if hasattr(array, "__array_namespace__"))
    return next((space for space in spaces if space is not np), np)


def rotation_from_opk(degrees: Any) -> Any:
    """[..., 3, 3] camera-to-world rotations Rx(ω) Ry(φ) Rz(κ), from [..., 3] angles."""
    xp = _namespace(degrees)
    angles = xp.deg2rad(xp.asarray(degrees))
    (co, cp, ck), (so, sp, sk) = (xp.moveaxis(f(angles), -1, 0) for f in (xp.cos, xp.sin))
    rows = (
        (cp * ck, -cp * sk, sp),
        (co * sk + so * sp * ck, co * ck - so * sp * sk, -so * cp),
        (so * sk - co * sp * ck, so * ck + co * sp * sk, co * cp),
    )
    return xp.stack([xp.stack(row, axis=-1) for row in rows], axis=-2)


class Camera(NamedTuple):
    """A pinhole camera with Brown's distortion. It is a JAX pytree, and leading axes of its fields broadcast.

    Attributes:
      position: [..., 3] metres.
      rotation: [..., 3, 3], from the camera's axes to the world's.
      focal: [..., 2] pixels, along x and y.
      centre: [..., 2], the principal point. (0, 0) is the top-left corner of the top-left pixel.
      distortion: [..., 5]: k1, k2, p1, p2 and k3, as in OpenCV and OpenSfM.
      size: [..., 2], the picture's width and height.
    """

    position: Any
    rotation: Any
    focal: Any
    centre: Any
    distortion: Any
    size: Any

    @classmethod
    def pinhole(cls, position: Sequence[float], opk: Sequence[float], focal: float, size: Sequence[int]) -> "Camera":
        """With square pixels, a central principal point and no distortion. `opk` is ω, φ and κ in degrees."""
        extent = np.array(size, float)
        return cls(
            np.array(position, float), rotation_from_opk(opk), np.full(2, float(focal)), extent / 2, np.zeros(5), extent
        )

    @classmethod
    def stack(cls, cameras: Sequence["Camera"]) -> "Camera":
        """Several as one, with a leading axis."""
        return cls(*map(np.stack, zip(*cameras, strict=True)))

    def recentred(self, origin: Any) -> "Camera":
        """The camera in coordinates whose origin is at the world point `origin`."""
        return self._replace(position=self.position - origin)

    def _bending(self, flat: Any) -> tuple[Any, Any]:
        """The radial factor, [..., 1], and the tangential shift, [..., 2], at undistorted positions."""
        xp, x, y = _namespace(flat, self.distortion), flat[..., 0], flat[..., 1]
        (k1, k2, p1, p2, k3), r2 = (self.distortion[..., i] for i in range(5)), x * x + y * y
        shift = xp.stack([2 * p1 * x * y + p2 * (r2 + 2 * x * x), p1 * (r2 + 2 * y * y) + 2 * p2 * x * y], axis=-1)
        return (1 + r2 * (k1 + r2 * (k2 + r2 * k3)))[..., None], shift

    def _local(self, points: Any) -> Any:
        """[..., 3] as right, down and ahead."""
        return ((points - self.position)[..., None] * self.rotation).sum(-2) * np.array([1, -1, -1])

    def project(self, points: Any) -> Any:
        """[..., 2] pixels of [..., 3] world points."""
        local = self._local(points)
        radial, shift = self._bending(flat := local[..., :2] / local[..., 2:])
        return (flat * radial + shift) * self.focal + self.centre

    def rays(self, pixels: Any) -> Any:
        """[..., 3] unit vectors in the world, from the camera through [..., 2] pixels."""
        xp = _namespace(pixels, *self)
        flat = bent = (pixels - self.centre) / self.focal
        for _ in range(_ITERATIONS if xp is not np or np.any(self.distortion) else 0):
            radial, shift = self._bending(flat)
            flat = (bent - shift) / radial
        local = xp.stack([flat[..., 0], -flat[..., 1], -xp.ones_like(flat[..., 0])], axis=-1)
        world = (self.rotation * local[..., None, :]).sum(-1)
        return world / xp.linalg.norm(world, axis=-1, keepdims=True)

    def back_project(self, pixels: Any, z: Any) -> Any:
        """[..., 3]: where the rays through [..., 2] pixels reach the levels `z`."""
        rays = self.rays(pixels)
        return self.position + rays * ((z - self.position[..., 2]) / rays[..., 2])[..., None]

    def sees(self, points: Any, margin: float = 0.0) -> Any:
        """[...]: whether [..., 3] world points are in the picture, and `margin` pixels from its edge."""
        xp, pixels = _namespace(points, *self), self.project(points)
        inside = ((pixels >= margin) & (pixels <= self.size - margin)).all(-1)
        # Points behind the camera, or so far aside that the distortion folds over, land in the picture too.
        towards = (points - self.position) / xp.linalg.norm(points - self.position, axis=-1, keepdims=True)
        return inside & ((self.rays(xp.where(inside[..., None], pixels, self.centre)) * towards).sum(-1) > 0.9999)
