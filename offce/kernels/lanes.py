"""SIMD arithmetic for use inside kernels, so that a block of candidate policies is scored in one pass over a log.

A block is LANES numbers in vector registers, one in each SIMD lane. It takes + - * /, and a plain number stands for
that number in every lane. LLVM splits it to suit the processor. Numba does not vectorise such short loops by itself.

`load(array, index)` gives array[index], which is a block if the index leaves a last axis of LANES and otherwise one
number. So the same kernel compiles for a block of candidates and for a single one. A block has its array's precision,
and arithmetic that of its widest block.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 16
_FUSABLE = ("contract",)  # a * b + c may be one instruction


class _Block(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        super().__init__(f"lanes({dtype})")
        self.dtype = dtype


@register_model(_Block)
class _BlockModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), LANES))


def _kind_at(array: Any, index: Any) -> Any:
    if array.layout != "C":
        raise TypeError("lanes need a C-ordered array")
    whole = array.ndim == (len(index) if isinstance(index, types.BaseTuple) else 1)
    return array.dtype if whole else _Block(array.dtype)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Of array[index]."""
    (array, index), place = signature.args[:2], arguments[1]
    is_tuple = isinstance(index, types.BaseTuple)
    given = zip(cgutils.unpack_tuple(builder, place), index, strict=True) if is_tuple else [(place, index)]
    places = [context.cast(builder, value, kind, types.intp) for value, kind in given]
    places += [context.get_constant(types.intp, 0)] * (array.ndim - len(places))
    held = context.make_array(array)(context, builder, arguments[0])
    address = cgutils.get_item_pointer(context, builder, array, held, places)
    return builder.bitcast(address, context.get_value_type(_kind_at(array, index)).as_pointer())


def _converted(context: Any, builder: Any, value: Any, kind: Any, wanted: Any) -> Any:
    if not isinstance(wanted, _Block):
        return context.cast(builder, value, kind, wanted)
    vector = context.get_value_type(wanted)
    if isinstance(kind, _Block):  # either does nothing if the precisions agree
        return (builder.fpext if wanted.dtype == types.float64 else builder.fptrunc)(value, vector)
    first = builder.insert_element(vector(None), context.cast(builder, value, kind, wanted.dtype), ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _load(_: Any, array: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return _kind_at(array, index)(array, index), build


def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        stored = _converted(context, builder, arguments[2], value, _kind_at(array, index))
        builder.store(stored, _address(context, builder, signature, arguments), align=4)
        return context.get_dummy_value()

    return types.none(array, index, value), build


def _like(_: Any, array: Any, value: Any) -> Any:
    kind = _Block(array.dtype) if isinstance(value, _Block) else array.dtype
    return kind(array, value), lambda context, builder, _, given: _converted(context, builder, given[1], value, kind)


def _blocks(*kinds: Any) -> list[Any]:
    return [kind for kind in kinds if isinstance(kind, _Block)]


def _binary(emit: Callable[[Any, Any, Any], Any]) -> Any:
    def operation(_: Any, left: Any, right: Any) -> Any:
        kind = max(_blocks(left, right), key=lambda block: block.dtype.bitwidth, default=types.float64)

        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pairs = zip(arguments, signature.args, strict=True)
            return emit(builder, *(_converted(context, builder, value, own, kind) for value, own in pairs))

        return kind(left, right), build

    return intrinsic(operation)


def _register(instruction: str, *operators: Any) -> None:
    operation = _binary(lambda builder, left, right: getattr(builder, instruction)(left, right, flags=_FUSABLE))
    for each in operators:
        overload(each)(
            lambda left, right: (lambda left, right: operation(left, right)) if _blocks(left, right) else None
        )


_register("fadd", operator.add, operator.iadd)
_register("fsub", operator.sub, operator.isub)
_register("fmul", operator.mul, operator.imul)
_register("fdiv", operator.truediv)

load: Any = intrinsic(_load)
store: Any = intrinsic(_store)
like: Any = intrinsic(_like)  # like(array, value) is the value in the array's precision
# Each keeps a NaN in its first argument.
larger = _binary(lambda builder, left, right: builder.select(builder.fcmp_ordered("<", left, right), right, left))
smaller = _binary(lambda builder, left, right: builder.select(builder.fcmp_ordered(">", left, right), right, left))
