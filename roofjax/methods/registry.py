"""Methods by name."""

from collections.abc import Mapping
from typing import Any

from roofjax.errors import check_choice
from roofjax.methods.box2boundary import Box2BoundaryMethod
from roofjax.methods.centripetal import CentripetalMethod
from roofjax.methods.contract import Method
from roofjax.methods.heat import HEATMethod
from roofjax.methods.hisup import HiSupMethod
from roofjax.methods.msca_rfanet import RFANetMethod
from roofjax.methods.mted import MTEDMethod
from roofjax.methods.polymapper import PolyMapperMethod
from roofjax.methods.roof_former import RoofFormerMethod
from roofjax.methods.rsgnn import RSGNNMethod
from roofjax.methods.tal import TALMethod
from roofjax.methods.uda_height import UDAHeightMethod

METHODS: dict[str, type[Method]] = {
    "hisup": HiSupMethod,
    "highernet_dst": HiSupMethod,
    "tal": TALMethod,
    "polymapper": PolyMapperMethod,
    "mted": MTEDMethod,
    "box2boundary": Box2BoundaryMethod,
    "msca_rfanet": RFANetMethod,
    "heat": HEATMethod,
    "roof_former": RoofFormerMethod,
    "rsgnn": RSGNNMethod,
    "centripetal": CentripetalMethod,
    "uda_height": UDAHeightMethod,
}


def build_method(config: Mapping[str, Any]) -> Method:
    """The method that a config names, with that config's settings."""
    check_choice("method", config["method"], METHODS)
    return METHODS[config["method"]](config)
