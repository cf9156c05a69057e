"""Arithmetic on a block of candidates at once, for use inside kernels.

A value of this type is LANES numbers in vector registers. It takes + - * /, and a plain number stands for that number
in every lane. LLVM splits it to suit the processor. Numba does not vectorise such short loops well by itself.

`load(array, index)` gives array[index], which is a block if the index leaves a last axis of LANES and otherwise one
number. So the same kernel compiles for a block of candidates and for a single one.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 16
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_FUSABLE = ("contract",)  # a * b + c may be one instruction


class _Block(types.Type):  # type: ignore[misc]
    pass


@register_model(_Block)
class _BlockModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_BLOCK = _Block("lanes")


def _kind_at(array: Any, index: Any) -> Any:
    if array.layout != "C":
        raise TypeError("lanes need a C-ordered array")
    return types.float64 if array.ndim == (len(index) if isinstance(index, types.BaseTuple) else 1) else _BLOCK


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Any, Any]:
    """Where array[index] is, and its type there."""
    (array, index), place = signature.args[:2], arguments[1]
    is_tuple = isinstance(index, types.BaseTuple)
    given = zip(cgutils.unpack_tuple(builder, place), index, strict=True) if is_tuple else [(place, index)]
    places = [context.cast(builder, value, kind, types.intp) for value, kind in given]
    places += [context.get_constant(types.intp, 0)] * (array.ndim - len(places))
    held = context.make_array(array)(context, builder, arguments[0])
    address = cgutils.get_item_pointer(context, builder, array, held, places)
    stored = context.get_data_type(array.dtype)
    stored = ir.VectorType(stored, LANES) if _kind_at(array, index) == _BLOCK else stored
    return builder.bitcast(address, stored.as_pointer()), stored


def _widened(context: Any, builder: Any, value: Any, kind: Any, wanted: Any = _BLOCK) -> Any:
    if kind == _BLOCK:
        return value
    number = context.cast(builder, value, kind, types.float64)
    if wanted != _BLOCK:
        return number
    first = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _load(_: Any, array: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = builder.load(_address(context, builder, signature, arguments)[0], align=4)
        return builder.fpext(value, context.get_value_type(signature.return_type))  # nothing to do for doubles

    return _kind_at(array, index)(array, index), build


def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, stored = _address(context, builder, signature, arguments)
        widened = _widened(context, builder, arguments[2], value, _kind_at(array, index))
        builder.store(builder.fptrunc(widened, stored), address, align=4)
        return context.get_dummy_value()

    return types.none(array, index, value), build


def _binary(emit: Callable[[Any, Any, Any], Any]) -> Any:
    def operation(_: Any, left: Any, right: Any) -> Any:
        kind = _BLOCK if _BLOCK in (left, right) else types.float64

        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pairs = zip(arguments, signature.args, strict=True)
            return emit(builder, *(_widened(context, builder, *pair, kind) for pair in pairs))

        return kind(left, right), build

    return intrinsic(operation)


def _register(instruction: str, *operators: Any) -> None:
    operation = _binary(lambda builder, left, right: getattr(builder, instruction)(left, right, flags=_FUSABLE))
    for each in operators:
        overload(each)(
            lambda left, right: (lambda left, right: operation(left, right)) if _BLOCK in (left, right) else None
        )


_register("fadd", operator.add, operator.iadd)
_register("fsub", operator.sub, operator.isub)
_register("fmul", operator.mul, operator.imul)
_register("fdiv", operator.truediv)

load: Any = intrinsic(_load)
store: Any = intrinsic(_store)
# Each keeps a NaN in its first argument.
larger = _binary(lambda builder, left, right: builder.select(builder.fcmp_ordered("<", left, right), right, left))
smaller = _binary(lambda builder, left, right: builder.select(builder.fcmp_ordered(">", left, right), right, left))
