"""Mutable records that Python and compiled code share, as C shares a pointer to a struct.

A subclass of `Struct` declares its fields by annotations. Both sides then read and write them as
attributes, and handing one to compiled code costs the same whatever its size.
"""

import ctypes
import struct
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import accumulate
from typing import Annotated, Any, ClassVar, get_args, get_origin, get_type_hints

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    unbox,
)

from simlab.numerics.stamps import digest
from simlab.support.arrays import Indices

WORD = 8  # bytes. Each number takes one word, and an array one for its address and for each length.
_SCALARS = {float: types.float64, int: types.int64, bool: types.boolean}
_INTEGER, _POINTER = ir.IntType(64), ir.IntType(8).as_pointer()


class StructType(types.Type):  # type: ignore[misc]
    """The type that numba gives to a `Struct`. `fields` holds each one's first word and type."""

    def __init__(self, name: str, fields: dict[str, tuple[int, Any]]) -> None:
        self.fields = fields
        layout = [(field, layout_of(kind)) for field, (_, kind) in fields.items()]
        super().__init__(f"{name}_{digest(layout)}")


def layout_of(kind: Any) -> object:
    """Return a description of a numba type. Unlike its name, this has a named tuple's fields."""
    if isinstance(kind, types.BaseNamedTuple):
        return kind.instance_class.__module__, kind.name, kind.fields, [*map(layout_of, kind)]
    return [*map(layout_of, kind)] if isinstance(kind, types.BaseTuple) else kind.name


class Struct:
    """Fields are numbers, flags, contiguous arrays, other structs, and tuples of any of those.

    Every field starts at zero. Arrays and structs are shared and not copied, and only Python may
    replace one. Names that start with an underscore are no fields.
    """

    _numba_type_: ClassVar[StructType]
    _words: ClassVar[int]

    def __init_subclass__(cls) -> None:
        fields, cls._words = {}, 0
        for name, hint in get_type_hints(cls, include_extras=True).items():
            if not name.startswith("_") and get_origin(hint) is not ClassVar:
                kind = numba_type(hint)
                fields[name] = cls._words, kind
                setattr(cls, name, _property(name, kind, cls._words * WORD))
                cls._words += len(_format(kind))
        cls._numba_type_ = StructType(cls.__name__, fields)

    def __init__(self, **values: Any) -> None:
        self._memory = ctypes.create_string_buffer(self._words * WORD)
        self._given: dict[str, Any] = {}  # which keeps alive what the memory points to
        self.address = ctypes.addressof(self._memory)
        for name, value in values.items():
            if name not in self._numba_type_.fields:
                raise TypeError(f"{type(self).__name__} has no field {name}")
            setattr(self, name, value)

    def addresses_of(self, name: str) -> range:
        """Return the address of each number in a field."""
        first, kind = self._numba_type_.fields[name]
        start = self.address + first * WORD
        return range(start, start + len(_format(kind)) * WORD, WORD)

    def changing_parts(self) -> Iterable[Any] | None:
        """Return those of its fields that may hold memory that compiled code changes, or None if
        that changes nothing of it at all."""
        return self._given.values()


def regions_of(parts: Iterable[Any], seen: set[int] | None = None) -> Iterator[tuple[int, int]]:
    """Yield the address and the number of words of all the memory that compiled code may change, in
    some structs and in all that they lead to."""
    seen = set() if seen is None else seen
    for part in parts:
        if isinstance(part, np.ndarray):
            yield part.ctypes.data, part.size
        elif isinstance(part, tuple):
            yield from regions_of(part, seen)
        elif isinstance(part, Struct) and part.address not in seen:
            seen.add(part.address)
            if (inside := part.changing_parts()) is not None:
                yield part.address, part._words
                yield from regions_of(inside, seen)


def addresses_in(array: Any) -> range:
    """Return the address of each number in a contiguous array."""
    return range(array.ctypes.data, array.ctypes.data + array.nbytes, WORD)


@cache
def numba_type(hint: Any) -> Any:
    """Return the type that an annotation stands for."""
    dimensions = 1
    if get_origin(hint) is Annotated:
        hint, dimensions = get_args(hint)
    if hint in _SCALARS:
        return _SCALARS[hint]
    if get_origin(hint) is tuple:
        return types.BaseTuple.from_types([*map(numba_type, get_args(hint))])
    if get_origin(hint) is not None:
        return types.Array(types.intp if hint == Indices else types.float64, dimensions, "C")
    if issubclass(hint, Struct):
        return hint._numba_type_
    parts = get_type_hints(hint, include_extras=True).values()
    return types.BaseTuple.from_types([*map(numba_type, parts)], hint)


@cache
def _format(kind: Any) -> str:
    """Return one character for each word: d for a float, q for an integer and Q for an address."""
    if isinstance(kind, types.BaseTuple):
        return "".join(map(_format, kind))
    if isinstance(kind, types.Array):
        return "Q" + "q" * int(kind.ndim)
    return "d" if kind == types.float64 else "Q" if isinstance(kind, StructType) else "q"


def _words(kind: Any, value: str) -> str:
    """Return an expression for the words of a value, from an expression for the value."""
    if isinstance(kind, types.Array):
        return f"*array_words({value}, {kind.ndim}, {np.dtype(kind.dtype.name).char!r})"
    if isinstance(kind, StructType):
        return f"{value}.address"
    if not isinstance(kind, types.BaseTuple):
        return value
    if all(part in _SCALARS.values() for part in kind):
        return f"*{value}"
    return ", ".join(_words(part, f"{value}[{index}]") for index, part in enumerate(kind))


def _array_words(array: Any, dimensions: int, dtype: str) -> tuple[int, ...]:
    if array.dtype.char != dtype or array.ndim != dimensions or not array.flags.c_contiguous:
        raise TypeError(
            f"this field needs a contiguous array of {np.dtype(dtype)}, in {dimensions} dimensions"
        )
    # This is several times as quick as `array.ctypes.data`.
    return ctypes.addressof(ctypes.c_char.from_buffer(array)) if array.size else 0, *array.shape


def _value(kind: Any, first: int, names: dict[str, Any]) -> str:
    """Return an expression for the value that starts at the `first` of a field's `words`."""
    if not isinstance(kind, types.BaseTuple):
        return f"bool(words[{first}])" if kind == types.boolean else f"words[{first}]"
    starts = accumulate((len(_format(part)) for part in kind), initial=first)
    parts = "".join(f"{_value(part, at, names)}, " for part, at in zip(kind, starts, strict=False))
    if not isinstance(kind, types.BaseNamedTuple):
        return f"({parts})"
    names[name := f"class_{len(names)}"] = kind.instance_class
    return f"tuple.__new__({name}, ({parts}))"


_ACCESSORS = """
def write(self, value):
    pack(self._memory, {offset}, {words})
    self._given[{name!r}] = value

def read(self):
    words = unpack(self._memory, {offset})
    return {value}
"""


def _property(name: str, kind: Any, offset: int) -> property:
    """Return a field's accessors. They are made from text, as a dataclass's methods are, since
    walking the field's type at each access would take several times as long."""
    layout = struct.Struct(f"={_format(kind)}")
    names: dict[str, Any] = {
        "pack": layout.pack_into,
        "unpack": layout.unpack_from,
        "array_words": _array_words,
    }
    value = f"self._given[{name!r}]" if "Q" in layout.format else _value(kind, 0, names)
    exec(
        _ACCESSORS.format(name=name, offset=offset, words=_words(kind, "value"), value=value), names
    )
    return property(names["read"], names["write"])


# The rest is the compiled side, in which a struct is a pointer.

register_model(StructType)(models.OpaqueModel)


@unbox(StructType)  # type: ignore[untyped-decorator]
def _unbox(kind: Any, instance: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(instance, "address")
    pointer = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    return NativeValue(pointer)


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = StructType

    def generic_resolve(self, kind: StructType, name: str) -> Any:
        return kind.fields[name][1] if name in kind.fields else None


def _pointers(builder: Any, kind: StructType, base: Any, name: str) -> Iterator[Any]:
    """Yield a pointer to each word of a field."""
    first, field = kind.fields[name]
    for index, letter in enumerate(_format(field), first):
        word = ir.DoubleType() if letter == "d" else _INTEGER
        yield builder.gep(builder.bitcast(base, word.as_pointer()), [_INTEGER(index)])


def _load(context: Any, builder: Any, kind: Any, pointers: Iterator[Any]) -> Any:
    if isinstance(kind, types.BaseTuple):
        parts = [_load(context, builder, part, pointers) for part in kind]
        return context.make_tuple(builder, kind, parts)
    word = builder.load(next(pointers))
    if isinstance(kind, types.Array):
        shape, strides = [builder.load(next(pointers)) for _ in range(kind.ndim)], [_INTEGER(WORD)]
        for length in reversed(shape[1:]):
            strides.insert(0, builder.mul(strides[0], length))
        array = context.make_array(kind)(context, builder)
        data = builder.inttoptr(word, array.data.type)
        context.populate_array(
            array, data=data, shape=shape, strides=strides, itemsize=WORD, meminfo=None
        )
        return array._getvalue()
    if isinstance(kind, StructType):
        return builder.inttoptr(word, _POINTER)
    return builder.trunc(word, ir.IntType(1)) if kind == types.boolean else word


def _store(builder: Any, kind: Any, value: Any, pointers: Iterator[Any]) -> None:
    if isinstance(kind, types.BaseTuple):
        for index, part in enumerate(kind):
            _store(builder, part, builder.extract_value(value, index), pointers)
    else:
        builder.store(
            builder.zext(value, _INTEGER) if kind == types.boolean else value, next(pointers)
        )


@lower_getattr_generic(StructType)  # type: ignore[untyped-decorator]
def _get(context: Any, builder: Any, kind: StructType, base: Any, name: str) -> Any:
    return _load(context, builder, kind.fields[name][1], _pointers(builder, kind, base, name))


@lower_setattr_generic(StructType)  # type: ignore[untyped-decorator]
def _set(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    (kind, given), (base, value) = signature.args, arguments
    field = kind.fields[name][1]
    value = context.cast(builder, value, given, field)
    _store(builder, field, value, _pointers(builder, kind, base, name))
