"""Buildings from aerial and satellite images, in JAX."""

from roofjax.errors import InputError

__version__ = "0.1.0"
__all__ = ["InputError", "__version__"]
