"""What has agreed with GDB, and what has not."""

import re
import tomllib
from collections import Counter
from pathlib import Path

from api import Json

KNOWN = tomllib.loads(Path(__file__).with_name("known.toml").read_text())["difference"]


class Tally:
    def __init__(self, program: str) -> None:
        self.program = program
        # Where the program is, for the next findings.
        self.place = ""
        self.same: Counter[str] = Counter()
        self.listed: Counter[str] = Counter()
        self.missing: list[str] = []
        self.wrong: list[str] = []

    def check(self, is_same: bool, kind: str, text: str) -> bool:
        if is_same:
            self.same[kind] += 1
        else:
            self.differs(self.wrong, kind, text)
        return is_same

    def lacks(self, kind: str, text: str) -> None:
        """GDB shows something, and decimux says that it cannot."""
        self.differs(self.missing, kind, text)

    def differs(self, findings: list[str], kind: str, text: str) -> None:
        finding = f"{self.program} {kind} at {self.place}: {text}"
        known = next((each for each in KNOWN if re.search(each["pattern"], finding)), None)
        if known:
            self.listed[known["name"]] += 1
        else:
            findings.append(finding)

    def summary(self) -> Json:
        return {"same": self.same, "listed": self.listed, "missing": self.missing, "wrong": self.wrong}
