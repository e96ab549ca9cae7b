"""Compares what GDB and decimux show at one stop."""

import re
from collections.abc import Iterator
from pathlib import PurePath

import gdb

from api import Core, Json, RefusedError
from tally import Tally
from values import MOST_POINTERS, Values, most_derived, narrow

# A function, a PC, a file and a line, and whether it is inlined.
Place = tuple[str, int, str, bool]


def plain_name(name: str | None) -> str:
    """Without what is only spelling: parameters, template arguments and spaces."""
    if name and "thunk" in name:
        return "thunk"
    name = re.sub(r"(?<!operator)\(.*", "", re.sub(r".*operator\(\).*", "operator()", name or "?"))
    return re.sub(r"<.*>| ", "", name)


def all_frames() -> Iterator[gdb.Frame]:
    frame = gdb.newest_frame()
    while frame:
        yield frame
        frame = frame.older()


def place_in_gdb(frame: gdb.Frame) -> Place:
    if frame.type() == gdb.SIGTRAMP_FRAME:
        return ("", 0, "", False)
    line = frame.find_sal()
    source = f"{PurePath(line.symtab.filename).name}:{line.line}" if line.symtab and line.line else ""
    return (plain_name(frame.name()), narrow(frame.pc()), source, frame.type() == gdb.INLINE_FRAME)


def place_in_api(frame: Json) -> Place:
    if frame["function"] == "<exception>":
        return ("", 0, "", False)
    source = frame["source"] and f"{PurePath(frame['source']['file']).name}:{frame['source']['line']}"
    return (plain_name(frame["function"]), int(frame["pc"], 16) & ~1, source or "", frame["inlined"])


def show(places: list[Place]) -> str:
    return " < ".join(f"{name}{'*' * inlined} {pc:#x} {source}" for name, pc, source, inlined in places)


def visible_symbols(frame: gdb.Frame) -> Iterator[gdb.Symbol]:
    """The arguments and locals, but not those that an inner one hides."""
    try:
        block = frame.block()
    except RuntimeError:
        return
    seen = set()
    while not block.is_static:
        for symbol in block:
            if (symbol.is_variable or symbol.is_argument or symbol.is_constant) and symbol.name not in seen:
                seen.add(symbol.name)
                yield symbol
        if block.function:
            return
        block = block.superblock


class Stop:
    def __init__(self, core: Core, tally: Tally) -> None:
        self.core = core
        self.tally = tally
        self.frames = list(all_frames())
        self.theirs = [place_in_gdb(frame) for frame in self.frames]
        self.ours = [place_in_api(frame) for frame in core.get("stack")["frames"]]
        tally.place = f"{self.theirs[0][2]} {self.theirs[0][1]:#x}"

    def difference(self) -> str:
        """The first two frames of each, from where they differ."""
        pairs = enumerate(zip(self.theirs, self.ours, strict=False))
        start = next((index for index, (a, b) in pairs if a != b), min(len(self.theirs), len(self.ours)))
        return f"#{start} is {show(self.theirs[start : start + 2])}, not {show(self.ours[start : start + 2])}"

    def compare_stack(self) -> None:
        if self.tally.check(self.theirs == self.ours, "frame", self.difference()):
            self.tally.same["frame"] += len(self.theirs) - 1

    def compare_variables(self, depth: int | None = None, pointers: int = MOST_POINTERS) -> None:
        """In each frame that is the same function's in both."""
        for number, (theirs, ours) in enumerate(list(zip(self.theirs, self.ours, strict=False))[:depth]):
            if theirs[:2] == ours[:2]:
                self.compare_frame(number, pointers)

    def compare_frame(self, number: int, pointers: int) -> None:
        frame = self.frames[number]
        frame.select()
        ours = {each["name"]: each for each in self.core.get("variables", frame=number)["variables"]}
        for symbol in visible_symbols(frame):
            name = symbol.name.rpartition("::")[2]
            try:
                value = symbol.value(frame)
            except gdb.error:
                continue
            Values(self.core, self.tally, number).compare(f"#{number} {name}", value, ours.get(name), pointers)
        self.frames[0].select()

    def compare_globals(self) -> None:
        listed = self.core.get("variables", scope="globals", count=1000)["variables"]
        for symbol in global_symbols():
            value = symbol.value()
            namesakes = [each for each in listed if each["name"] == symbol.name]
            address = value.address and narrow(value.address)
            ours = [each for each in namesakes if len(namesakes) == 1 or int(each["address"] or "0", 16) == address]
            Values(self.core, self.tally, 0).compare(symbol.name, value, next(iter(ours), None))

    def compare_expression(self, text: str) -> None:
        try:
            value = gdb.parse_and_eval(text)
        except (gdb.error, KeyboardInterrupt) as error:
            # An optimiser may have removed what it names, and clang describes fewer classes.
            # Otherwise the list of expressions has a mistake.
            if self.tally.program.endswith("gcc-O0"):
                self.tally.check(False, "expression", f"GDB refuses {text}: {error}")
            return
        try:
            ours = self.core.get("evaluate", expression=text)
        except RefusedError as error:
            ours = {"available": False, "value": str(error), "reference": None, "points_to": None}
        Values(self.core, self.tally, 0).compare(f"`{text}`", most_derived(value) if text[0] == "*" else value, ours)


def global_symbols() -> Iterator[gdb.Symbol]:
    tables = {line.symtab for line in map(gdb.find_pc_line, function_addresses().values()) if line.symtab}
    blocks = [block for table in tables for block in (table.global_block(), table.static_block())]
    found = {
        (symbol.symtab.filename, symbol.name): symbol for block in blocks for symbol in block if symbol.is_variable
    }
    return (symbol for _, symbol in sorted(found.items()) if not symbol.needs_frame)


def function_addresses() -> dict[str, int]:
    """By their names in the symbol table."""
    listing = gdb.execute("maintenance print msymbols", to_string=True)
    functions = re.findall(r"\] [Tt] (0x\w+) (\S+) section \.text", listing)
    return {name: int(address, 16) + (2**64 - 2**32) * (int(address, 16) >> 31 == 1) for address, name in functions}
