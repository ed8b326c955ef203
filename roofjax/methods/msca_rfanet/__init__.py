"""MSCA-RFANet (He, chapter 3): super-resolution of aerial images."""

from roofjax.methods.msca_rfanet.method import RFANetMethod
from roofjax.methods.msca_rfanet.model import RFANet

__all__ = ["RFANet", "RFANetMethod"]
