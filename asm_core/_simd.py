"""A float32 vector type for numba kernels.

LLVM vectorises one loop at a time. The smoothing kernel needs running sums held in registers across an
inner loop, which takes explicit vectors. LLVM lowers these to whatever the processor has.
"""

import math
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_jitable, register_model


def _width() -> int:
    """A power of 4, and several registers long, so that independent instructions overlap."""
    try:
        return 64 if binding.get_host_cpu_features().get("avx512f") else 16
    except RuntimeError:
        return 16


WIDTH = _width()
_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(32), WIDTH)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"float32x{WIDTH}")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, front_type: Any) -> None:
        super().__init__(manager, front_type, _FLOATS)


_vector = _VectorType()


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(data, [arguments[1]])


def _broadcast(builder: Any, scalar: Any) -> Any:
    first = builder.insert_element(ir.Constant(_FLOATS, ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(_INTEGERS, [0] * WIDTH))


def _fused(builder: Any, a: Any, b: Any, c: Any) -> Any:
    kind = ir.FunctionType(_FLOATS, [_FLOATS] * 3)
    name = f"llvm.fmuladd.v{WIDTH}f32"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [a, b, c])


def _constant(value: float) -> Any:
    return ir.Constant(_FLOATS, [value] * WIDTH)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """WIDTH values of a C-ordered float32 array, from a flat index. No bounds check."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        return builder.load(builder.bitcast(address, _FLOATS.as_pointer()), align=4)

    return _vector(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """The reverse of `load`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        builder.store(arguments[2], builder.bitcast(address, _FLOATS.as_pointer()), align=4)
        return context.get_dummy_value()

    return types.void(array, types.intp, _vector), emit


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start fetching what `load` would read into the second-level cache. Any address is safe."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, word = _address(context, builder, signature, arguments), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for line in range(0, WIDTH, 16):
            place = builder.bitcast(builder.gep(address, [word(line)]), cgutils.voidptr_t)
            builder.call(fetch, [place, word(0), word(2), word(1)])
        return context.get_dummy_value()

    return types.void(array, types.intp), emit


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """A number in every lane."""
    return _vector(types.float32), lambda _c, builder, _s, arguments: _broadcast(builder, arguments[0])


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c."""
    return _vector(a, b, c), lambda _c, builder, _s, arguments: _fused(builder, *arguments)


def _binary(build: Callable[[Any, Any, Any], Any]) -> Any:
    @intrinsic
    def operation(_: Any, a: Any, b: Any) -> Any:
        return _vector(a, b), lambda _c, builder, _s, arguments: build(builder, *arguments)

    return operation


add = _binary(lambda builder, a, b: builder.fadd(a, b))
subtract = _binary(lambda builder, a, b: builder.fsub(a, b))
multiply = _binary(lambda builder, a, b: builder.fmul(a, b))
divide = _binary(lambda builder, a, b: builder.fdiv(a, b))
minimum = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
maximum = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
nan_below = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), _constant(float("nan")), a))


@intrinsic
def any_below(_: Any, a: Any, b: Any) -> Any:
    """Whether a < b in any lane."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", *arguments), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, ir.IntType(WIDTH)(0))

    return types.boolean(a, b), emit


@intrinsic
def square_root(_: Any, value: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{WIDTH}f32"), arguments)

    return _vector(value), emit


@intrinsic
def _exp2(_: Any, power: Any) -> Any:
    """2 ** power for |power| < 126, to a relative 3e-6."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        rounder = _constant(1.5 * 2**23)  # adding it leaves the nearest integer in the low bits
        rounded = builder.fadd(arguments[0], rounder)
        rest = builder.fsub(arguments[0], builder.fsub(rounded, rounder))
        series = _constant(0.00134004)
        for coefficient in (0.00967604, 0.05550327, 0.24022107, 0.69314719, 1.0):
            series = _fused(builder, series, rest, _constant(coefficient))
        exponent = builder.shl(builder.bitcast(rounded, _INTEGERS), ir.Constant(_INTEGERS, [23] * WIDTH))
        return builder.bitcast(builder.add(builder.bitcast(series, _INTEGERS), exponent), _FLOATS)

    return _vector(power), emit


@register_jitable(inline="always")
def logistic(speed: Any, v_crit: float, v_width: float) -> Any:
    """The paper's weight, (1 + tanh((v_crit - speed) / v_width)) / 2."""
    power = multiply(subtract(speed, splat(v_crit)), splat(2 / (v_width * math.log(2))))
    return divide(splat(1.0), add(splat(1.0), _exp2(maximum(minimum(power, splat(60.0)), splat(-60.0)))))
