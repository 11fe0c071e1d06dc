"""Pixels of every dtype inside a kernel: as float32, float64, int32 or int64, and as integer keys in their order."""

import triton
import triton.language as tl


@triton.jit
def widened(raw: tl.tensor) -> tl.tensor:
    if raw.dtype == tl.bfloat16:
        value = (raw.to(tl.int16, bitcast=True).to(tl.int32) << 16).to(tl.float32, bitcast=True)
    elif raw.dtype == tl.float16:
        value = raw.to(tl.float32)
    elif raw.dtype.primitive_bitwidth < 32:
        value = raw.to(tl.int32)
    else:
        value = raw
    return value


@triton.jit
def store(pointer: tl.tensor, value: tl.tensor, mask: tl.tensor) -> None:
    """Rounds to the nearest bfloat16 by hand, because the interpreter's conversion does not."""
    if pointer.dtype.element_ty == tl.bfloat16:
        bits = value.to(tl.int32, bitcast=True)
        rounded = tl.where(value != value, 0x7FC0, (bits + 0x7FFF + ((bits >> 16) & 1)) >> 16)
        tl.store(pointer, rounded.to(tl.int16).to(tl.bfloat16, bitcast=True), mask)
    else:
        tl.store(pointer, value.to(pointer.dtype.element_ty), mask)


@triton.jit
def store_within(pointer: tl.tensor, value: tl.tensor, mask: tl.tensor) -> None:
    """`store`, where integers saturate."""
    dtype: tl.constexpr = pointer.dtype.element_ty
    if dtype.is_int() and value.dtype == tl.int64 and dtype != tl.int64:
        value = tl.minimum(tl.maximum(value, dtype.get_int_min_value()), dtype.get_int_max_value())
    store(pointer, value, mask)


@triton.jit
def from_bits(bits: tl.tensor) -> tl.tensor:
    """The float64 that `bits_of` packed."""
    return tl.cast(bits, tl.int64).to(tl.float64, bitcast=True)


@triton.jit
def top_of(like: tl.tensor) -> tl.tensor:
    """The largest integer as wide as `like`. It is the key of NaN, and its complement is the smallest."""
    if like.dtype.primitive_bitwidth == 64:
        top = tl.full((), 2**63 - 1, tl.int64)
    else:
        top = tl.full((), 2**31 - 1, tl.int32)
    return top


@triton.jit
def repeated(value: tl.tensor, COUNT: tl.constexpr) -> tl.tuple:
    values = ()
    for _ in tl.static_range(COUNT):
        values += (value,)
    return values


@triton.jit
def lowest_of(like: tl.tensor) -> tl.tensor:
    return tl.full((), float("-inf"), like.dtype) if like.dtype.is_floating() else ~top_of(like)


@triton.jit
def highest_of(like: tl.tensor) -> tl.tensor:
    return tl.full((), float("inf"), like.dtype) if like.dtype.is_floating() else top_of(like)


@triton.jit
def to_key(value: tl.tensor) -> tl.tensor:
    if value.dtype.is_floating():
        top = top_of(value)
        bits = value.to(top.dtype, bitcast=True)
        key = tl.where(value != value, top, tl.where(bits < 0, -(bits & top), bits))  # both zeros give 0
    else:
        key = value
    return key


@triton.jit
def from_key(key: tl.tensor, like: tl.tensor) -> tl.tensor:
    if like.dtype.is_floating():
        value = tl.where(key < 0, -key | ~top_of(key), key).to(like.dtype, bitcast=True)
    else:
        value = key
    return value


@triton.jit
def mirrored(value: tl.tensor) -> tl.tensor:
    """Reverses the order of numbers, without overflow, so that `mirrored(mirrored(f) + h)` is `f - h`."""
    return 0.0 - value if value.dtype.is_floating() else ~value


@triton.jit
def signed(value: tl.tensor, sign: tl.tensor) -> tl.tensor:
    """The value if `sign` is 1, and mirrored if it is -1."""
    return value * sign.to(value.dtype) if value.dtype.is_floating() else value ^ (sign >> 1)


@triton.jit
def raised(value: tl.tensor, height: tl.tensor) -> tl.tensor:
    """`value + height`, where integers are int64 and saturate."""
    if not value.dtype.is_floating():
        top = top_of(height)
        value = tl.minimum(tl.maximum(value.to(tl.int64), ~top - tl.minimum(height, 0)), top - tl.maximum(height, 0))
    return value + height


@triton.jit
def difference(a: tl.tensor, b: tl.tensor) -> tl.tensor:
    """`a - b`, but 0 for equal infinities."""
    return tl.where(a == b, 0.0, a - b)


@triton.jit
def decay(exponent: tl.tensor) -> tl.tensor:
    """`exp` of a number that is not positive. It is 0 where the other backends' is, and for NaN."""
    return tl.where(exponent > -41, tl.exp(exponent), 0.0)


@triton.jit
def smoothed_impulse(alpha: tl.tensor, t: tl.tensor, sigma: tl.tensor, GAUSSIAN: tl.constexpr) -> tl.tensor:
    """1 where the two are equal, and 0 where either is NaN. At a `sigma` of 0 all others are infinitely far."""
    distance = tl.abs(difference(alpha, t)) / sigma
    if GAUSSIAN:
        q = decay(-0.5 * distance * distance)
    else:
        q = decay(-2 * distance)
        q = 4 * q / ((1 + q) * (1 + q))
    return tl.where(alpha == t, 1.0, q)


@triton.jit
def along_cells(terms: tl.tensor) -> tl.tensor:
    return tl.sum(terms, 0, keep_dims=True)


@triton.jit
def largest(values: tl.tensor) -> tl.tensor:
    return tl.max(values, 0, keep_dims=True)


@triton.jit
def smallest(values: tl.tensor) -> tl.tensor:
    return tl.min(values, 0, keep_dims=True)
