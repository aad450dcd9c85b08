"""The primitives of `lanes` as LLVM's vector instructions. Importing this module teaches them to numba."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from smallbody.numerics import lanes as names
from smallbody.numerics.lanes import WIDTH

_ELEMENTS = {"float32": ir.FloatType(), "float64": ir.DoubleType(), "int32": ir.IntType(32), "bool": ir.IntType(1)}
_INDEX, _PAIRS = ir.IntType(32), ir.VectorType(ir.IntType(64), WIDTH)


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, element: str) -> None:
        self.element = element
        super().__init__(name=f"Lanes({element})")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, _vector(lanes))


_FLOATS, _DOUBLES, _INTS, _MASK = map(_Lanes, _ELEMENTS)


def _vector(lanes: _Lanes) -> Any:
    return ir.VectorType(_ELEMENTS[lanes.element], WIDTH)


def _first_lanes(*given: Any) -> _Lanes | None:
    return next((each for each in given if isinstance(each, _Lanes)), None)


def _spread(context: Any, builder: Any, value: Any, given: Any, lanes: _Lanes) -> Any:
    """Return a number in every lane, or lanes as they are."""
    if isinstance(given, _Lanes):
        return value
    number = context.cast(builder, value, given, getattr(types, lanes.element))
    first = builder.insert_element(_vector(lanes)(None), number, _INDEX(0))
    return builder.shuffle_vector(first, first, _vector(_INTS)(None))


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _define_operator(function: Any, build: Callable[..., Any], compares: bool = False) -> None:
    def typer(a: Any, b: Any) -> _Lanes | None:
        lanes = _first_lanes(a, b)
        fits = all(each == lanes or isinstance(each, types.Number) for each in (a, b))
        return (_MASK if compares else lanes) if lanes and fits else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = _first_lanes(*signature.args)
        assert lanes is not None
        a, b = (_spread(context, builder, *each, lanes) for each in zip(values, signature.args, strict=True))
        return build(builder, a, b, lanes in (_FLOATS, _DOUBLES))

    type_callable(function)(lambda context: typer)
    for pair in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        lower_builtin(function, *pair)(lower)


def _arithmetic(on_floats: str, on_ints: str) -> Callable[..., Any]:
    # A product may fuse with a sum, but nothing is reordered, so the rounding is the same in every run.
    return lambda builder, a, b, floats: (
        getattr(builder, on_floats)(a, b, flags=["contract"]) if floats else getattr(builder, on_ints)(a, b)
    )


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b, floats: (builder.fcmp_ordered if floats else builder.icmp_signed)(sign, a, b)


def _extreme(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b, floats: builder.select(_comparison(sign)(builder, a, b, floats), a, b)


def _primitive(typer: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Define the primitive of the same name by a builder of LLVM code. `typer` gives the type of its result."""

    def define(build: Callable[..., Any]) -> Any:
        function = getattr(names, build.__name__)
        type_callable(function)(lambda context: typer)
        lower_builtin(function, types.VarArg(types.Any))(lambda *state: build(state[:3], state[1], *state[3]))
        return function

    return define


for _name, _instructions in {
    "add": ("fadd", "add"), "sub": ("fsub", "sub"), "mul": ("fmul", "mul"), "truediv": ("fdiv", "sdiv"),
    "and": ("", "and_"), "or": ("", "or_"), "xor": ("", "xor"), "lshift": ("", "shl"), "rshift": ("", "lshr"),
}.items():  # fmt: skip
    for _prefix in ("", "i"):
        _define_operator(getattr(operator, f"__{_prefix}{_name}__"), _arithmetic(*_instructions))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items():
    _define_operator(getattr(operator, _name), _comparison(_sign), compares=True)

_define_operator(names.least, _extreme("<"))
_define_operator(names.most, _extreme(">"))


def _place(state: Any, array: Any, index: Any) -> Any:
    """Return the address of an element of the first argument, a contiguous array, counted as if it were flat."""
    context, builder, signature = state
    return builder.gep(context.make_array(signature.args[0])(context, builder, array).data, [index])


@_primitive(lambda array, index: _Lanes(str(array.dtype)))
def load(state: Any, builder: Any, array: Any, index: Any) -> Any:
    kind = _vector(state[2].return_type)
    return builder.load(builder.bitcast(_place(state, array, index), kind.as_pointer()), align=4, typ=kind)


@_primitive(lambda array, index, lanes: types.none if lanes == _Lanes(str(array.dtype)) else None)
def store(state: Any, builder: Any, array: Any, index: Any, lanes: Any) -> Any:
    builder.store(lanes, builder.bitcast(_place(state, array, index), lanes.type.as_pointer()), align=4)
    return state[0].get_dummy_value()


@_primitive(lambda array, indices: types.UniTuple(_Lanes(str(array.dtype)), 4))
def gather(state: Any, builder: Any, array: Any, indices: Any) -> Any:

    def shuffled(a: Any, b: Any, *order: int) -> Any:
        return builder.shuffle_vector(a, b, _vector(_INTS)(list(order)))

    four = ir.VectorType(_vector(state[2].return_type.dtype).element, 4)
    places = (_place(state, array, builder.extract_element(indices, _INDEX(k))) for k in range(WIDTH))
    runs = [builder.load(builder.bitcast(place, four.as_pointer()), align=4, typ=four) for place in places]
    a, b, c, d = (shuffled(runs[k], runs[k + 4], *range(WIDTH)) for k in range(4))
    weaves = (0, 8, 1, 9, 4, 12, 5, 13), (2, 10, 3, 11, 6, 14, 7, 15)
    lanes = [
        shuffled(shuffled(a, b, *weave), shuffled(c, d, *weave), *order)
        for weave in weaves
        for order in ((0, 1, 8, 9, 4, 5, 12, 13), (2, 3, 10, 11, 6, 7, 14, 15))
    ]
    return state[0].make_tuple(builder, state[2].return_type, lanes)


@_primitive(lambda array, indices, high, low: types.none if array.dtype == types.int64 else None)
def keep_greatest(state: Any, builder: Any, array: Any, indices: Any, high: Any, low: Any) -> Any:
    keys = builder.or_(builder.shl(builder.zext(high, _PAIRS), _PAIRS([32] * WIDTH)), builder.zext(low, _PAIRS))
    for k in map(_INDEX, range(WIDTH)):
        place, key = _place(state, array, builder.extract_element(indices, k)), builder.extract_element(keys, k)
        builder.store(_call(builder, "llvm.smax.i64", key.type, builder.load(place), key), place)
    return state[0].get_dummy_value()


@_primitive(lambda mask, a, b: _first_lanes(a, b))
def select(state: Any, builder: Any, mask: Any, a: Any, b: Any) -> Any:
    context, _, signature = state
    pairs = zip((a, b), signature.args[1:], strict=True)
    return builder.select(mask, *(_spread(context, builder, *each, signature.return_type) for each in pairs))


@_primitive(lambda value: _FLOATS)
def floats(state: Any, builder: Any, value: Any) -> Any:
    if state[2].args[0] == _INTS:
        return builder.sitofp(value, _vector(_FLOATS))
    return _spread(state[0], builder, value, state[2].args[0], _FLOATS)


@_primitive(lambda value: _DOUBLES)
def doubles(state: Any, builder: Any, value: Any) -> Any:
    return _spread(state[0], builder, value, state[2].args[0], _DOUBLES)


@_primitive(lambda value: _INTS)
def ints(state: Any, builder: Any, value: Any) -> Any:
    if state[2].args[0] == _FLOATS:
        return builder.fptosi(value, _vector(_INTS))
    return _spread(state[0], builder, value, state[2].args[0], _INTS)


@_primitive(lambda lanes: _INTS if lanes == _FLOATS else None)
def same_bits(state: Any, builder: Any, lanes: Any) -> Any:
    return builder.bitcast(lanes, _vector(state[2].return_type))


@_primitive(lambda: _INTS)
def lane_numbers(state: Any, builder: Any) -> Any:
    return _vector(_INTS)(list(range(WIDTH)))


@_primitive(lambda mask: types.int64)
def mask_bits(state: Any, builder: Any, mask: Any) -> Any:
    return builder.zext(builder.bitcast(mask, ir.IntType(WIDTH)), ir.IntType(64))


@_primitive(lambda bits: types.int64)
def lowest_bit(state: Any, builder: Any, bits: Any) -> Any:
    return builder.cttz(bits, cgutils.true_bit)


@_primitive(lambda lanes, lane: types.float64)
def in_lane(state: Any, builder: Any, lanes: Any, lane: Any) -> Any:
    return builder.fpext(builder.extract_element(lanes, lane), ir.DoubleType())


@_primitive(lambda lanes: types.float32)
def total(state: Any, builder: Any, lanes: Any) -> Any:
    for step in (4, 2, 1):
        others = builder.shuffle_vector(lanes, lanes, _vector(_INTS)([k ^ step for k in range(WIDTH)]))
        lanes = builder.fadd(lanes, others)
    return builder.extract_element(lanes, _INDEX(0))


def _of_floats(name: str) -> Any:
    def build(state: Any, builder: Any, lanes: Any) -> Any:
        return _call(builder, f"llvm.{name}.v{WIDTH}f{state[2].return_type.element[-2:]}", lanes.type, lanes)

    build.__name__ = name
    return _primitive(lambda lanes: lanes if lanes in (_FLOATS, _DOUBLES) else None)(build)


for _name in ("floor", "ceil", "sqrt", "fabs"):
    _of_floats(_name)
