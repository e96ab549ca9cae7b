"""Compares one of GDB's values with a variable of the API, down to its leaves."""

import math
import re
import struct
from collections.abc import Iterator

import gdb

from api import Core, Json, RefusedError
from tally import Tally

REFERENCES = (gdb.TYPE_CODE_REF, gdb.TYPE_CODE_RVALUE_REF)
RECORDS = (gdb.TYPE_CODE_STRUCT, gdb.TYPE_CODE_UNION)
# Longer arrays are compared up to here.
MOST_ELEMENTS = 8
# How many pointers are followed, one after the other.
MOST_POINTERS = 2

Parts = Iterator[tuple[str, gdb.Value]]


def narrow(address: int | gdb.Value) -> int:
    """GDB extends the sign of a MIPS address."""
    return int(address) % 2**32


def is_rust() -> bool:
    return gdb.current_language() == "rust"


def is_shown(value: gdb.Value) -> bool:
    """Whether GDB can show at least a part of it."""
    try:
        kind = value.type.strip_typedefs()
        if kind.code in REFERENCES:
            return is_shown(value.referenced_value())
        if kind.code in RECORDS or kind.code == gdb.TYPE_CODE_ARRAY:
            parts = [part for _, part in parts_of(value)]
            return any(map(is_shown, parts)) if parts else not value.is_optimized_out
        value.fetch_lazy()
        return not value.is_optimized_out and "<synthetic pointer>" not in value.format_string(symbols=False)
    except gdb.error:
        return False


def can_follow(pointer: gdb.Value) -> bool:
    try:
        return is_shown(pointer.dereference())
    except gdb.error:
        return False


def elements(start: gdb.Value, count: int) -> Parts:
    return ((f"[{index}]", start[index]) for index in range(min(count, MOST_ELEMENTS)))


def is_slice(kind: gdb.Type) -> bool:
    return kind.code == gdb.TYPE_CODE_STRUCT and [field.name for field in kind.fields()] == ["data_ptr", "length"]


def variant_of(value: gdb.Value) -> gdb.Field | None:
    """GDB resolves a Rust enum to a struct that has only the active variant, and perhaps the tag."""
    kind = value.type.strip_typedefs()
    fields = [field for field in kind.fields() if not field.artificial] if kind.code in RECORDS else []
    is_variant = len(fields) == 1 and str(fields[0].type.name).startswith(f"{kind.name}::")
    return fields[0] if is_variant and is_rust() else None


def parts_of(value: gdb.Value) -> Parts:
    # GDB 13 crashes on a member of a value that is in pieces and has not been fetched.
    if value.type.sizeof < 1024:
        value.fetch_lazy()
    kind = value.type.strip_typedefs()
    if kind.code == gdb.TYPE_CODE_ARRAY:
        yield from elements(value, kind.range()[1] + 1)
    elif is_slice(kind):
        yield from elements(value["data_ptr"], int(value["length"]))
    elif variant := variant_of(value):
        yield from parts_of(value[variant.name])
    elif is_rust() and any(field.artificial for field in kind.fields()):
        raise gdb.error("GDB cannot tell which variant of the enum this is")
    else:
        for field in kind.fields():
            if field.is_base_class:
                yield field.name, value.cast(field.type)
            elif not field.name:
                yield from parts_of(value[field])
            elif not field.artificial and not field.name.startswith("_vptr"):
                yield re.sub(r"^__(?=\d)", "", field.name) if is_rust() else field.name, value[field.name]


def most_derived(value: gdb.Value) -> gdb.Value:
    """The whole object that a value is a base of."""
    try:
        kind = value.dynamic_type
        return value if kind == value.type else value.cast(kind)
    except gdb.error:
        return value


def is_same_float(value: gdb.Value, text: str) -> bool:
    wanted = float(value)
    if math.isnan(wanted):
        return "nan" in text.lower()
    form = "f" if value.type.sizeof == 4 else "d"
    return struct.pack(form, float(text)) == struct.pack(form, wanted)


def text_of(value: gdb.Value) -> str:
    """GDB 13 fails an assertion on printing some of Rust's aggregates."""
    code = value.type.strip_typedefs().code
    return f"a {value.type}" if code in RECORDS or code == gdb.TYPE_CODE_ARRAY else str(value)


def words(text: str) -> list[str]:
    """The names in a text, without their scopes."""
    return re.findall(r"(?<!\w)[A-Za-z_]\w*(?!\w|::)", text)


class Values:
    """Compares within one frame."""

    def __init__(self, core: Core, tally: Tally, frame: int) -> None:
        self.core = core
        self.tally = tally
        self.frame = frame

    def compare(self, path: str, value: gdb.Value, ours: Json, pointers: int = MOST_POINTERS) -> None:
        if not is_shown(value):
            return
        if value.type.strip_typedefs().code in REFERENCES:
            value = most_derived(value.referenced_value())
        kind = value.type.strip_typedefs()
        if kind.code == gdb.TYPE_CODE_PTR and is_rust() and ours and ours["type"].startswith("&"):
            if ours["points_to"]:
                self.check(int(ours["points_to"], 16) == narrow(value), path, value, ours)
            if can_follow(value):
                self.compare(path, value.dereference(), ours, pointers)
        elif kind.code in RECORDS or kind.code == gdb.TYPE_CODE_ARRAY:
            self.aggregate(path, value, ours, pointers)
        elif not ours or not ours["available"]:
            self.tally.lacks("value", f"{path} is {text_of(value)}, not {ours and ours['value']}")
        elif kind.code == gdb.TYPE_CODE_PTR:
            self.pointer(path, value, ours, pointers)
        else:
            self.check(self.is_same_scalar(value, ours["value"]), path, value, ours)

    def check(self, is_same: bool, path: str, value: gdb.Value, ours: Json) -> bool:
        return self.tally.check(is_same, "value", "" if is_same else f"{path} is {text_of(value)}, not {ours['value']}")

    def is_same_scalar(self, value: gdb.Value, text: str) -> bool:
        code = value.type.strip_typedefs().code
        if code == gdb.TYPE_CODE_FLT:
            return is_same_float(value, text)
        number = text.split(" ")[0]
        if code == gdb.TYPE_CODE_ENUM and (names := words(str(value))) and "unknown" not in names:
            return words(text) == names
        if code == gdb.TYPE_CODE_ENUM:
            # Bits without a name are written in several ways.
            return number == str(int(value)) or words(text) == [name for name in names if name != "unknown"]
        if code == gdb.TYPE_CODE_BOOL:
            return text == str(value) or number == str(int(value))
        if code == gdb.TYPE_CODE_MEMBERPTR:
            return words(text) == words(str(value))
        return number == str(int(value))

    def parts(self, ours: Json) -> dict[str, Json]:
        if not ours or not ours["reference"]:
            return {}
        try:
            listed = self.core.get("variables", frame=self.frame, of=ours["reference"], count=32)
        except RefusedError:
            return {}
        return {part["name"]: part for part in listed["variables"]}

    def aggregate(self, path: str, value: gdb.Value, ours: Json, pointers: int) -> None:
        kind = value.type.strip_typedefs()
        if ours and ours["available"]:
            if variant := variant_of(value):
                self.check(words(ours["value"])[:1] == [variant.name], path, value, ours)
            elif is_slice(kind):
                self.check(ours["elements"] == int(value["length"]), path, value, ours)
            elif kind.code == gdb.TYPE_CODE_ARRAY:
                self.check(ours["elements"] == kind.range()[1] + 1, path, value, ours)
        parts = self.parts(ours)
        absent = {**ours, "type": ""} if ours and not ours["available"] else None
        for name, part in parts_of(value):
            self.compare(f"{path}.{name}", part, parts.get(name, absent), pointers)

    def pointer(self, path: str, value: gdb.Value, ours: Json, pointers: int) -> None:
        is_same = self.check(int(ours["points_to"] or "-1", 16) == narrow(value), path, value, ours)
        target = value.type.strip_typedefs().target().strip_typedefs()
        if not is_same or int(value) == 0 or pointers == 0 or target.code == gdb.TYPE_CODE_VOID:
            return
        if target.code == gdb.TYPE_CODE_FUNC:
            if name := re.search(r"<(\w+)>", str(value)):
                self.check(name[1] in ours["value"], path, value, ours)
        elif target.code in RECORDS:
            if can_follow(value):
                self.aggregate(f"{path}->", most_derived(value.dereference()), ours, pointers - 1)
        elif can_follow(value):
            if text := re.search(r' "[\w ]+"$', str(value)):
                self.check(ours["value"].endswith(text[0]), path, value, ours)
            self.compare(f"*{path}", value.dereference(), next(iter(self.parts(ours).values()), None), pointers - 1)
