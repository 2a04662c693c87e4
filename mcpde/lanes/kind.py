"""The Numba type of lanes, and what all operations on them share."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from mcpde.lanes.sizes import WIDTH

Typed = tuple[Any, Callable[..., Any]]  # the type of a result, and what emits its code


class LanesType(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"lanes({element})")


@register_model(LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.element).get_value_type(), WIDTH))


def operation(typer: Callable[..., Typed]) -> Callable[..., Any]:
    """A function for compiled code. `typer` gets the types of its arguments."""

    def typed(_: Any, *kinds: Any) -> Any:
        result, emit = typer(*kinds)
        return result(*kinds), lambda context, builder, _, values: emit(context, builder, *values)

    own = inspect.signature(typer)
    first = inspect.Parameter("typing_context", inspect.Parameter.POSITIONAL_ONLY)
    typed.__signature__ = own.replace(parameters=[first, *own.parameters.values()])  # type: ignore[attr-defined]
    typed.__name__, typed.__doc__ = typer.__name__, typer.__doc__
    return intrinsic(typed)


def shaped_like(kind: Any, element: Any) -> Any:
    return LanesType(element) if isinstance(kind, LanesType) else element


def constants(numbers: Sequence[int]) -> Any:
    return ir.Constant(ir.VectorType(cgutils.int32_t, len(numbers)), list(numbers))


def converted(context: Any, builder: Any, value: Any, kind: Any, wanted: Any) -> Any:
    """Lanes stay as they are. A plain number is cast, and copied to every lane if lanes are wanted."""
    if isinstance(kind, LanesType):
        return value
    if not isinstance(wanted, LanesType):
        return context.cast(builder, value, kind, wanted)
    blank, number = context.get_value_type(wanted)(ir.Undefined), context.cast(builder, value, kind, wanted.element)
    return builder.shuffle_vector(
        builder.insert_element(blank, number, cgutils.int32_t(0)), blank, constants([0] * WIDTH)
    )


def call_llvm(builder: Any, name: str, result: Any, *values: Any) -> Any:
    """LLVM completes the name of an intrinsic from its types; the suffix only keeps those of two types apart."""
    suffix = "".join(letter for letter in str(values[0].type) if letter.isalnum())
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.{suffix}"), values)
