"""Seeded generated towns: an orthophoto with exact outlines, roof graph, heights and classes."""

from roofjax.data.towns.generate import Town, generate_town
from roofjax.data.towns.model import LandCover, PlanKind, RoofFace, RoofKind, TownBuilding
from roofjax.data.towns.perspective import render_frame
from roofjax.data.towns.plots import generate_roof

__all__ = [
    "LandCover",
    "PlanKind",
    "RoofFace",
    "RoofKind",
    "Town",
    "TownBuilding",
    "generate_roof",
    "generate_town",
    "render_frame",
]
