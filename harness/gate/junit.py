"""The gate's checks as JUnit XML, which CI services show as test results."""

import re
from pathlib import Path
from xml.etree import ElementTree

from mccbench.gate.checks import Check
from mccbench.scenarios.files import atomic_write

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def write_junit(path: Path, suite_name: str, checks: list[Check]) -> None:
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(
        root,
        "testsuite",
        name=f"mccbench check {suite_name}",
        tests=str(len(checks)),
        failures=str(sum(bool(check.faults) for check in checks)),
        errors="0",
        skipped=str(sum(bool(check.skipped) for check in checks)),
        time=f"{sum(check.seconds for check in checks):.3f}",
    )
    for check in checks:
        scenario, model, solver = check.key
        case = ElementTree.SubElement(
            suite, "testcase", classname=solver, name=f"{scenario} {model}", time=f"{check.seconds:.6f}"
        )
        if check.faults:
            ElementTree.SubElement(case, "failure", message="; ".join(check.faults)).text = "\n".join(check.faults)
        elif check.skipped:
            ElementTree.SubElement(case, "skipped", message=check.skipped)
    ElementTree.indent(root)
    text = _NOT_IN_XML.sub("?", ElementTree.tostring(root, encoding="unicode"))
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(path) as temporary:
        temporary.write_text(f'<?xml version="1.0" encoding="utf-8"?>\n{text}\n', encoding="utf-8")
