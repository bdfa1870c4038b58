"""The kinds of value that a scenario key can take, each with the words that describe it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PlainSerializer,
    Strict,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)
from pydantic.fields import FieldInfo

MOST_NODES = 1_000
MOST_RUNS = 1_000_000
MOST_PHASES = 20
MOST_PARTS = 64  # of the legs, and of the engines in a cluster
LARGEST = 1e15
LEAST_CONFIDENCE = 0.5  # below it, a lower bound is above the estimate


@dataclass(frozen=True)
class Allowed:
    """The words that say which values a key allows."""

    words: str


class Table(BaseModel):
    """A frozen table of a scenario, which refuses unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def is_infinite(value: Any) -> bool:
    """Return whether a value is infinity. JSON has none, so it is stored as "inf"."""
    return isinstance(value, str | float) and value in ("inf", math.inf)


def _or_infinite(value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    return math.inf if is_infinite(value) else validate(value)


Number = Annotated[float, Strict(), Field(ge=-LARGEST, le=LARGEST), Allowed("a finite number")]
Positive = Annotated[
    float, Strict(), Field(ge=1 / LARGEST, le=LARGEST), Allowed("a number above 0")
]
NonNegative = Annotated[float, Strict(), Field(ge=0, le=LARGEST), Allowed("a number, 0 or more")]
Acute = Annotated[float, Strict(), Field(gt=0, lt=90), Allowed("above 0 and below 90")]
BelowRight = Annotated[float, Strict(), Field(ge=0, lt=90), Allowed("from 0 to below 90")]
UpToRight = Annotated[float, Strict(), Field(gt=0, le=90), Allowed("above 0, up to 90")]
UpToStraight = Annotated[float, Strict(), Field(gt=0, le=180), Allowed("above 0, up to 180")]
Tilt = Annotated[float, Strict(), Field(ge=0, le=180), Allowed("from 0 to 180")]
Share = Annotated[float, Strict(), Field(ge=0, lt=0.5), Allowed("from 0 to below 0.5")]
Fraction = Annotated[float, Strict(), Field(ge=0, le=1), Allowed("from 0 to 1")]
Probability = Annotated[float, Strict(), Field(gt=0, lt=1), Allowed("above 0 and below 1")]
Confidence = Annotated[Probability, Allowed("from 0.5 to below 1")]  # `rules` holds the lower end
PositiveOrInfinite = Annotated[
    Positive,
    WrapValidator(_or_infinite),
    PlainSerializer(lambda value: "inf" if value == math.inf else value, when_used="json"),
    Allowed("a number above 0, or inf"),
]
NonNegativeOrInfinite = Annotated[
    NonNegative,
    WrapValidator(_or_infinite),
    PlainSerializer(lambda value: "inf" if value == math.inf else value, when_used="json"),
    Allowed("a number, 0 or more, or inf"),
]
Elevation = Annotated[float, Strict(), Field(ge=-5000, le=80_000), Allowed("from -5,000 to 80,000")]
Flag = Annotated[bool, Strict(), Allowed("true or false")]
Text = Annotated[str, Field(max_length=1000, pattern=r"^[^\x00]*$"), Allowed("text in quotes")]
Texts = Annotated[tuple[Text, ...], Allowed("a list of texts in quotes")]

Name = Annotated[
    str,
    Field(max_length=40, pattern=r"^\w([\w -]*\w)?$"),
    Allowed("up to 40 letters, digits, spaces, - and _"),
]
Replacements = Annotated[dict[str, Any], Allowed("a table of that table's keys")]

Pair = Annotated[tuple[Number, Number], Allowed("2 finite numbers")]
Vector = Annotated[tuple[Number, Number, Number], Allowed("3 finite numbers")]
Quaternion = Annotated[tuple[Number, Number, Number, Number], Allowed("4 numbers of norm 1")]
Inertia = Annotated[Vector | tuple[Vector, Vector, Vector], Allowed("3 numbers, or 3 rows of 3")]
PerAxis = Annotated[
    NonNegative | tuple[NonNegative, NonNegative, NonNegative], Allowed("1 or 3 numbers, 0 or more")
]
_Angle = Annotated[float, Strict(), Field(gt=-90, lt=90)]
Angles = Annotated[tuple[_Angle, _Angle], Allowed("2 numbers between -90 and 90")]
Pairs = Annotated[
    tuple[Pair, ...],
    Field(min_length=1, max_length=MOST_PARTS),
    Allowed(f"1 to {MOST_PARTS} rows of 2 finite numbers"),
]

Count = Annotated[int, Strict(), Field(ge=0, le=10**6), Allowed("a whole number, 0 or more")]
Lit = Annotated[
    Flag | Annotated[tuple[Count, ...], Field(min_length=1)],
    Allowed("true, false, or a list of a cluster's engines, counted from 0"),
]
OverMach = Annotated[
    NonNegative | Annotated[tuple[tuple[NonNegative, NonNegative], ...], Field(min_length=1)],
    Allowed("a number, 0 or more, or rows of a Mach number and such a number"),
]
Latitude = Annotated[float, Strict(), Field(ge=-90, le=90), Allowed("from -90 to 90")]
LegCount = Annotated[
    int, Strict(), Field(ge=3, le=MOST_PARTS), Allowed(f"a whole number, 3 to {MOST_PARTS}")
]
Nodes = Annotated[
    int, Strict(), Field(ge=4, le=MOST_NODES), Allowed(f"a whole number, 4 to {MOST_NODES:,}")
]
Runs = Annotated[
    int, Strict(), Field(ge=1, le=MOST_RUNS), Allowed(f"a whole number, 1 to {MOST_RUNS:,}")
]
Iterations = Annotated[int, Strict(), Field(ge=1, le=1000), Allowed("a whole number, 1 to 1,000")]
Seed = Annotated[int, Strict(), Field(ge=0, lt=2**63), Allowed("a whole number, 0 to 2^63 - 1")]

_OBJECT = r"[^\W\d][\w.]*:[^\W\d][\w.]*"
LAWS = ("scvx", "open-loop", "3dof", "polynomial")
LawName = Annotated[
    str,
    Field(pattern=f"^({'|'.join(LAWS)}|{_OBJECT})$"),
    Allowed(", ".join(f'"{law}"' for law in LAWS) + ' or "package.module:Class"'),
]
ObjectName = Annotated[str, Field(pattern=f"^{_OBJECT}$"), Allowed('"package.module:name"')]
ObjectNames = Annotated[tuple[ObjectName, ...], Allowed('a list of "package.module:name"')]
OPTION = "a finite number, text, true or false, a list of those, or rows of numbers"
_Plain = Flag | int | Number | Text
Option = Annotated[
    _Plain | tuple[_Plain, ...] | tuple[tuple[Number, ...], ...],
    Allowed(OPTION),
]
Options = Annotated[dict[str, Option], Allowed("a table of plain values and lists")]


def key(unit: str, meaning: str, default: Any = ..., *, ideal: Any = ...) -> Any:
    """Declare a scenario key, with its SI unit ("" for none) and the line that documents it.

    A key that is an error in itself has an `ideal` value, which `explain` tries in its place.
    """
    extra: dict[str, Any] = {"unit": unit} if ideal is ... else {"unit": unit, "ideal": ideal}
    return Field(default, description=meaning, json_schema_extra=extra)


def ideal_of(field: FieldInfo) -> Any:
    """Return a key's value in a vehicle without errors, or `...` if the key is no error."""
    extra = field.json_schema_extra
    return extra.get("ideal", ...) if isinstance(extra, dict) else ...


def is_per_axis(field: FieldInfo) -> bool:
    """Return whether a key takes one number for all three axes, or one for each."""
    return allowed_for(field) == get_args(PerAxis)[-1].words  # type: ignore[no-any-return]


def unit_of(field: FieldInfo) -> str:
    """Return a key's SI unit, or "" if it is not a continuous number."""
    extra = field.json_schema_extra
    return str(extra["unit"]) if isinstance(extra, dict) else ""


def choices_of(field: FieldInfo) -> tuple[str, ...]:
    """Return the words that a key can take, if it is a choice among some."""
    options = (field.annotation, *get_args(field.annotation))
    return next((get_args(option) for option in options if get_origin(option) is Literal), ())


def table_of(field: FieldInfo) -> type[Table] | None:
    """Return the table that a field holds, if it holds one."""
    options = (field.annotation, *get_args(field.annotation))
    if get_origin(field.annotation) in (dict, tuple):
        return None
    return next((o for o in options if isinstance(o, type) and issubclass(o, Table)), None)


def allowed_for(field: FieldInfo) -> str:
    """Return the words that say which values a key allows."""
    if choices := choices_of(field):
        return " or ".join(f'"{choice}"' for choice in choices)
    optional = [note for option in get_args(field.annotation) for note in get_args(option)]
    notes = [note.words for note in field.metadata or optional if isinstance(note, Allowed)]
    return notes[-1] if notes else "a table"


def without_defaults(table: Table, data: dict[str, Any], names: Sequence[str]) -> dict[str, Any]:
    """Drop the named keys where they are at their defaults, so that stored digests still match."""
    fields = type(table).model_fields
    unused = {name for name in names if getattr(table, name) == fields[name].default}
    return {name: value for name, value in data.items() if name not in unused}
