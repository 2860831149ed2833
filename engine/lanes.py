"""Short vectors of single-precision numbers that stay in registers, for use inside kernels.

A loop over a few dozen states is too short for the compiler to vectorise well, and a sum over several such loops goes
through memory each time. Lanes state both outright. The compiler fits their width to the processor's registers.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

_FLOAT, _INT = ir.FloatType(), ir.IntType(32)
_Built = tuple[Any, Callable[..., Any]] | None


class _Lanes(types.Type):
    def __init__(self, width: int) -> None:
        self.width, self.vector = width, ir.VectorType(_FLOAT, width)
        super().__init__(f"lanes{width}")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, lanes.vector)


def _repeated(builder: Any, number: Any, width: int) -> Any:
    first = builder.insert_element(ir.VectorType(number.type, width)(None), number, _INT(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT, width)(None))


def _call(builder: Any, name: str, result: Any, *arguments: Any, **options: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}"), arguments, **options)


def _place(context: Any, builder: Any, signature: Any, arguments: Any, lanes: _Lanes) -> tuple[Any, Any]:
    """From the arguments array, offset and count: the address, and which lanes are within the count."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    address = builder.bitcast(builder.gep(data, [arguments[1]]), lanes.vector.as_pointer())
    count = _repeated(builder, builder.trunc(arguments[2], _INT), lanes.width)
    return address, builder.icmp_signed("<", ir.VectorType(_INT, lanes.width)(list(range(lanes.width))), count)


def _holds_singles(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


@intrinsic(prefer_literal=True)
def filled(_: Any, number: Any, width: Any) -> _Built:
    """`filled(number, width)`. The width is a constant."""
    if not isinstance(width, types.IntegerLiteral):
        return None
    return _Lanes(width.literal_value)(types.float32, width), lambda _, builder, __, given: _repeated(
        builder, given[0], width.literal_value
    )


@intrinsic
def load(_: Any, array: Any, at: Any, count: Any, like: Any) -> _Built:
    """`load(array, at, count, like)`: so many numbers from this flat offset, and 0 in the other lanes."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, within = _place(context, builder, signature, arguments, like)
        return _call(
            builder, f"masked.load.v{like.width}f32.p0", like.vector, address, _INT(4), within, like.vector(None)
        )

    return (like(array, types.int64, types.int64, like), build) if _holds_singles(array) else None


@intrinsic
def store(_: Any, array: Any, at: Any, count: Any, lanes: Any) -> _Built:
    """`store(array, at, count, lanes)`: the first so many lanes, to this flat offset."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address, within = _place(context, builder, signature, arguments, lanes)
        _call(builder, f"masked.store.v{lanes.width}f32.p0", ir.VoidType(), arguments[3], address, _INT(4), within)

    return (types.void(array, types.int64, types.int64, lanes), build) if _holds_singles(array) else None


@intrinsic
def total(_: Any, lanes: Any) -> _Built:
    def build(_: Any, builder: Any, __: Any, given: Any) -> Any:
        name = f"vector.reduce.fadd.v{lanes.width}f32"
        return _call(builder, name, _FLOAT, _FLOAT(-0.0), given[0], fastmath=("reassoc",))

    return types.float32(lanes), build


def _teach(operation: Any, instruction: Callable[[Any, Any, Any], Any]) -> None:
    """Let `operation` take lanes on its right, and lanes or a number on its left."""

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> _Built:
        def build(_: Any, builder: Any, __: Any, given: Any) -> Any:
            return instruction(
                builder, given[0] if left == right else _repeated(builder, given[0], right.width), given[1]
            )

        return right(left if left == right else types.float32, right), build

    overload(operation)(
        lambda left, right: (lambda left, right: apply(left, right)) if isinstance(right, _Lanes) else None
    )


_teach(operator.add, lambda builder, left, right: builder.fadd(left, right, flags=("contract",)))
_teach(operator.sub, lambda builder, left, right: builder.fsub(left, right))
_teach(operator.mul, lambda builder, left, right: builder.fmul(left, right, flags=("contract",)))
_teach(max, lambda builder, left, right: builder.select(builder.fcmp_ordered(">", left, right), left, right))
