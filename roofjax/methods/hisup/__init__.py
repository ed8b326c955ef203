"""HiSup (Xu et al. 2023), and HigherNet-DST (He, chapter 4), which differs from it by config alone."""

from roofjax.methods.hisup.method import HiSupMethod
from roofjax.methods.hisup.model import HiSup

__all__ = ["HiSup", "HiSupMethod"]
