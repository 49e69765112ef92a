"""The results of a design's checks, as text, JSON and JUnit XML."""

import json
import re
from dataclasses import asdict, dataclass, field
from typing import Any
from xml.etree import ElementTree

from pidfpga.common.errors import CheckFailed
from pidfpga.common.tables import Part, Printable, Table


@dataclass(frozen=True)
class Check:
    """One check: whether it `passed`, its `result` in words, the time it took, and its `data`."""

    name: str
    passed: bool
    result: str
    seconds: float
    data: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, repr=False)
class Evidence(Printable):
    """All the `checks` of a design, and the `seed` of their stimulus. It prints a line for each.

    See Also
    --------
    verify : Makes one, and has an example.
    """

    seed: int
    checks: tuple[Check, ...]

    @property
    def passed(self) -> bool:
        """Whether every check passed."""
        return all(check.passed for check in self.checks)

    def require(self) -> None:
        """Raise `CheckFailed` unless every check passed."""
        if failed := [f"{check.name}: {check.result}" for check in self.checks if not check.passed]:
            raise CheckFailed("\n".join(failed))

    def _parts(self) -> list[Part]:
        rows = [
            ("ok" if check.passed else "FAILED", f"{check.name}:", check.result)
            for check in self.checks
        ]
        assumed = dict.fromkeys(
            each for check in self.checks for each in check.data.get("assumptions", ())
        )
        return [Table(rows, notes=[f"The proofs assume that {each}." for each in assumed])]

    def to_json(self) -> str:
        """The text of verify.json."""
        return json.dumps({"passed": self.passed, **asdict(self)}, indent=2) + "\n"

    def to_junit(self) -> str:
        """The text of verify.xml, which CI systems read."""
        counts = {
            "tests": str(len(self.checks)),
            "failures": str(sum(not c.passed for c in self.checks)),
        }
        suites = ElementTree.Element("testsuites", counts)
        suite = ElementTree.SubElement(suites, "testsuite", counts, name="pidfpga", errors="0")
        for check in self.checks:
            case = ElementTree.SubElement(
                suite, "testcase", classname="pidfpga", name=check.name, time=f"{check.seconds:.2f}"
            )
            # A tool's log may hold characters that XML cannot.
            text = re.sub(r"[\x00-\x08\x0b-\x1f]", "", check.result)
            if not check.passed:
                ElementTree.SubElement(case, "failure", message=text.split("\n")[0]).text = text
            ElementTree.SubElement(case, "system-out").text = text
        ElementTree.indent(suites)
        return ElementTree.tostring(suites, "unicode", xml_declaration=True) + "\n"
