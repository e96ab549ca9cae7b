"""Runs inside GDB, and takes it and decimux through one program side by side. Each has its own emulator.

VERSUS_URL is the server, and VERSUS_STUB is GDB's emulator. The last line of output is the tally, as JSON.
"""

import json
import os
import re
import sys
import tomllib
from collections import Counter
from pathlib import Path

import gdb

sys.dont_write_bytecode = True
sys.path.insert(0, str(Path(__file__).parent))

from api import Core, Json, RefusedError
from stops import Stop, function_addresses, plain_name
from tally import Tally
from values import narrow

EXPRESSIONS = tomllib.loads(Path(__file__).with_name("expressions.toml").read_text())
PROGRAM = Path(gdb.current_progspace().filename)
SOURCES = PROGRAM.parent.parent
# What the programs use of their stacks, in bytes.
STACK_SIZE = 42_000
# How often the programs stop at one address.
MOST_HITS = 2
# Its third pass is the one that comes by a tail call.
MORE_HITS = {"EARLY": 3}
STEPS = {"step": {"by": "line"}, "next": {"by": "line", "over": True}, "finish": {"out": True}}


def run(command: str) -> str:
    return gdb.execute(command, to_string=True)


def marks() -> dict[str, str]:
    """The name of each marked line in the program's files."""
    paths = re.findall(r"/build/source/([\w/]+\.\w+)", run("info sources"))
    lines = (
        (f"{path}:{number}", text)
        for path in sorted({os.path.normpath(path) for path in paths})
        for number, text in enumerate((SOURCES / path).read_text().splitlines(), 1)
    )
    return {place: mark[1] for place, text in lines if (mark := re.search(r"/\* ([A-Z_]+) \*/", text))}


def addresses_in_gdb(breakpoint: gdb.Breakpoint) -> list[int]:
    return sorted({narrow(location.address) for location in breakpoint.locations})


def addresses_in_api(breakpoint: Json) -> list[int]:
    return sorted(int(address, 16) & ~1 for address in [breakpoint["address"], *breakpoint.get("copies", [])])


def is_in_prologue(frame: gdb.Frame) -> bool:
    """Or right after a short one."""
    function = frame.function()
    return (
        function is not None
        and frame.type() == gdb.NORMAL_FRAME
        and narrow(frame.pc()) - narrow(function.value().address) <= 32
    )


class Session:
    def __init__(self) -> None:
        self.core = Core(os.environ["VERSUS_URL"])
        self.tally = Tally(PROGRAM.stem)
        self.marks = marks()
        self.last = next(place for place, mark in self.marks.items() if mark in ("END", "TRAP"))
        self.stack_top = 0
        run(f"target remote {os.environ['VERSUS_STUB']}")

    def start(self) -> None:
        """Loads the program in both, and runs it to `main`."""
        run("load")
        self.core.send("POST", "program", PROGRAM.read_bytes())
        main = function_addresses()["main"]
        run(f"tbreak *{main}")
        run("continue")
        self.core.move("resume", {"until": "main+0"})
        self.stack_top = narrow(gdb.newest_frame().read_register("sp"))
        self.copy_state()

    def copy_state(self) -> None:
        """Puts decimux's core where GDB's is."""
        frame = gdb.newest_frame()
        ours = self.core.get("registers", group="general")["registers"]
        known = {register.name for register in frame.architecture().registers()} | {"fp"}
        names = (name for name in ours if name in known and name != "zero")
        is_mips = "ra" in ours
        theirs = {name: frame.read_register("s8" if name == "fp" and is_mips else name) for name in names}
        values = {name: hex(narrow(value)) for name, value in theirs.items()}
        if PROGRAM.name.startswith("floats"):
            floats = re.findall(r"^([df]\d+)\b(?::\s+|.*raw )(0x\w+)", run("info all-registers"), re.MULTILINE)
            values.update(floats)
        self.core.send("PATCH", "registers", {"registers": values})
        data = re.search(r"(0x\w+) - (0x\w+) is \.data", run("info files"))
        for start, end in [(int(data[1], 16), int(data[2], 16)), (self.stack_top - STACK_SIZE, self.stack_top)]:
            self.core.send(
                "PUT", "memory", bytes(gdb.selected_inferior().read_memory(start, end - start)), address=narrow(start)
            )

    def set_in_both(self, place: str) -> tuple[gdb.Breakpoint, Json] | None:
        """`None` if the place is not the same in both, and then it is set in neither."""
        self.tally.place = place
        theirs = gdb.Breakpoint(place, internal=True)
        wanted = addresses_in_gdb(theirs)
        if not wanted:
            theirs.delete()
            return None
        try:
            ours = self.core.send("POST", "breakpoints", {"address": place})
        except RefusedError as error:
            self.tally.lacks("breakpoint", f"it is at {list(map(hex, wanted))}, not: {error}")
            theirs.delete()
            return None
        found = addresses_in_api(ours)
        if self.tally.check(
            found == wanted, "breakpoint", f"it is at {list(map(hex, wanted))}, not {list(map(hex, found))}"
        ):
            return theirs, ours
        self.remove((theirs, ours))
        return None

    def remove(self, pair: tuple[gdb.Breakpoint, Json]) -> None:
        pair[0].delete()
        self.core.send("DELETE", f"breakpoints/{pair[1]['id']}")

    def compare_function_breakpoints(self) -> None:
        blocks = filter(None, map(gdb.block_for_pc, function_addresses().values()))
        names = {plain_name(block.function.name) for block in blocks if block.function}
        inlined = {"clamp", "doubled"} if PROGRAM.name.startswith("c-") else set()
        for name in sorted(names | inlined):
            if re.fullmatch(r"[\w:~]+", name) and not name.startswith("core::") and (pair := self.set_in_both(name)):
                self.remove(pair)

    def compare_stops(self) -> None:
        """Stops at each copy of each marked line, until the program has come to its end."""
        pairs = {place: pair for place in self.marks if (pair := self.set_in_both(place))}
        end = pairs.pop(self.last, None) or self.set_by_address(self.last)
        ends = addresses_in_gdb(end[0])
        hits: Counter[int] = Counter()
        while True:
            run("continue")
            self.core.move("resume", {})
            stop = Stop(self.core, self.tally)
            pc = stop.theirs[0][1]
            assert pc == stop.ours[0][1], f"the programs have parted: {stop.difference()}"
            hits[pc] += 1
            stop = self.enter_inlined_calls(stop)
            here = [place for place, pair in pairs.items() if pc in addresses_in_gdb(pair[0])]
            most = max((MORE_HITS.get(self.marks[place], MOST_HITS) for place in here), default=MOST_HITS)
            if hits[pc] <= most:
                stop.compare_stack()
                stop.compare_variables()
                for text in (text for place in here for text in EXPRESSIONS.get(self.marks[place], [])):
                    stop.compare_expression(text)
            if pc in ends:
                break
            for place in here:
                if hits[pc] > 4 * most or all(hits[each] >= most for each in addresses_in_gdb(pairs[place][0])):
                    self.remove(pairs.pop(place))
        stop.compare_globals()
        for pair in [*pairs.values(), end]:
            self.remove(pair)

    def enter_inlined_calls(self, stop: Stop) -> Stop:
        """At the first instruction of an inlined call GDB may show only the caller. Its `step` then runs nothing."""
        while len(stop.ours) > len(stop.theirs) and stop.ours[0][3]:
            self.tally.check(
                False, "frame", f"GDB has not entered {stop.ours[0][0]}, though its line has the breakpoint"
            )
            run("step")
            stop = Stop(self.core, self.tally)
            assert stop.theirs[0][1] == stop.ours[0][1], f"no inlined call starts here: {stop.difference()}"
        return stop

    def set_by_address(self, place: str) -> tuple[gdb.Breakpoint, Json]:
        address = gdb.decode_line(place)[1][0].pc
        return gdb.Breakpoint(f"*{address}", internal=True), self.core.send(
            "POST", "breakpoints", {"address": hex(narrow(address))}
        )

    def compare_steps(self, commands: list[str], count: int) -> None:
        """Gives the commands in turn. After a difference, decimux goes on from where GDB is."""
        self.start()
        # A step would never end in the loop that is there.
        end = gdb.Breakpoint(self.last, internal=True)
        before = Stop(self.core, self.tally)
        for index in range(count):
            command = commands[index % len(commands)]
            if command == "finish" and len(before.theirs) == 1:
                command = "step"
            run(command)
            if end.hit_count:
                break
            self.core.move("step", STEPS[command])
            stop = Stop(self.core, self.tally)
            is_another_call = stop.theirs[0][0] != before.theirs[0][0] or stop.theirs[1:] != before.theirs[1:]
            if is_in_prologue(gdb.newest_frame()) and is_another_call:
                command += " into a prologue"
            text = f"{command} from {before.theirs[0][2]} {before.theirs[0][1]:#x}: {stop.difference()}"
            if self.tally.check(stop.theirs == stop.ours, "step", text):
                stop.compare_variables(depth=1, pointers=0)
            before = stop if stop.theirs == stop.ours else self.rejoin()
        end.delete()

    def rejoin(self) -> Stop:
        """An inlined call that starts at the PC may be entered in only one, so this can take a few instructions."""
        for _ in range(20):
            self.copy_state()
            stop = Stop(self.core, self.tally)
            if stop.theirs == stop.ours:
                break
            run("stepi")
        return stop


def main() -> None:
    run("set confirm off")
    # GDB 13 fails an assertion on some members of optimised values. This makes that a KeyboardInterrupt.
    for choice in ["quit no", "corefile no", "backtrace off"]:
        run(f"maintenance set internal-error {choice}")
    run("set suppress-cli-notifications on")
    run("set breakpoint always-inserted on")
    run("set trust-readonly-sections on")
    session = Session()
    session.start()
    session.compare_function_breakpoints()
    session.compare_stops()
    if "END" in session.marks.values():
        session.compare_steps(["step"], 130)
        session.compare_steps(["step", "next", "next", "step", "next", "finish", "next"], 90)
    print("\ntally:", json.dumps(session.tally.summary()))


main()
