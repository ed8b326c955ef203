"""Pictures of results."""

from roofjax.viz.overlays import contact_sheet, height_picture, overlay

__all__ = ["contact_sheet", "height_picture", "overlay"]
