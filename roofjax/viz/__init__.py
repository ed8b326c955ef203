"""Pictures of results."""

from roofjax.viz.overlays import contact_sheet, overlay

__all__ = ["contact_sheet", "overlay"]
