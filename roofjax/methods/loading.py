"""From a bundle to a model of the right kind."""

from typing import TypeVar, overload

from roofjax.errors import InputError, reason
from roofjax.io.bundles import Bundle, read_bundle
from roofjax.io.files import PathLike
from roofjax.methods.contract import HeightMethod, InstanceMethod, OutlineMethod, RefinerMethod, UpscaleMethod
from roofjax.methods.dense_models import BlockModel, HeightModel, MaskModel
from roofjax.methods.instance_models import InstanceModel, RefinerModel
from roofjax.methods.models import Model, variable_shapes
from roofjax.methods.registry import build_method
from roofjax.methods.roof_contract import RoofMethod
from roofjax.methods.roof_models import RoofModel
from roofjax.methods.upscale_models import UpscaleModel

Kind = TypeVar("Kind", bound=Model)

_KINDS: dict[type[Model], tuple[type, ...]] = {
    BlockModel: (OutlineMethod, HeightMethod),
    MaskModel: (OutlineMethod,),
    InstanceModel: (InstanceMethod,),
    RefinerModel: (RefinerMethod,),
    UpscaleModel: (UpscaleMethod,),
    HeightModel: (HeightMethod,),
    RoofModel: (RoofMethod,),
    Model: (),
}


def from_bundle(bundle: Bundle, name: str = "The bundle") -> Model:
    """The model in a bundle. `name` is for messages."""
    try:
        method = build_method(bundle.config | {"method": bundle.method})
        needed = variable_shapes(method)
    except (InputError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{name} has a config that this roofjax cannot build ({reason(error)}). Upgrade, or export it again."
        ) from error
    kind = next(kind for kind, bases in _KINDS.items() if all(isinstance(method, base) for base in bases))
    return kind(method, needed, bundle, name)


def require(model: Model, kind: type[Kind]) -> Kind:
    """Refuses a model that is for another job."""
    if not isinstance(model, kind):
        raise InputError(
            f"{model.name} finds {model.finds}, not {kind.finds}. `roofjax list` shows the bundled models."
        )
    return model


def as_model(model: Model | PathLike, kind: type[Kind]) -> Kind:
    """A model of this kind, loaded if it is not yet."""
    return require(model, kind) if isinstance(model, Model) else load_model(model, kind)


@overload
def load_model(model: PathLike = ...) -> Model: ...
@overload
def load_model(model: PathLike, kind: type[Kind]) -> Kind: ...
def load_model(model: PathLike = "outlines", kind: type[Model] = Model) -> Model:
    """Loads a bundle folder, or a bundled model by name. With `kind`, a model of another class is refused."""
    return require(from_bundle(read_bundle(model), str(model)), kind)
