"""From a JMT file to a model document."""

from os import PathLike
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from qnjax.errors import InputError
from qnjax.files.jmt import jmva, jsim
from qnjax.files.jmt.elements import Findings
from qnjax.files.text import open_bytes


def read_jmt(path: str | PathLike[str]) -> dict[str, Any]:
    """The model in a file of JSIMgraph, JSIMwiz or JMVA. What we cannot express is refused, all in one error."""
    try:
        with open_bytes(path) as stream:
            root = ElementTree.parse(stream, forbid_dtd=True).getroot()
    except DefusedXmlException:
        raise InputError("it declares a DTD or entities, which no JMT file does") from None
    except (ParseError, LookupError, ValueError) as error:
        raise InputError(f"not valid XML: {error}") from None
    assert root is not None
    findings = Findings(Path(path))
    try:
        document = _document(root, findings)
    except InputError:
        findings.refuse()  # what we lack is the likelier cause of what could not be read
        raise
    if root.find("jmodel/parametric[@enabled='true']") is not None or root.find("whatIf") is not None:
        findings.doubt("the what-if analysis is left out, and its base model is read; use qnjax sweep for it")
    findings.conclude()
    return {"name": Path(path).stem} | document


def _document(root: Element, findings: Findings) -> dict[str, Any]:
    if (sim := root if root.tag == "sim" else root.find("sim")) is not None:
        return jsim.document(sim, findings)
    if root.tag == "model":
        return jmva.document(root, findings)
    if root.tag == "solutions":
        raise InputError("this holds JMT's results and no model; open the file that was simulated")
    raise InputError(f"not a JMT model: its root is <{root.tag}>, and not <archive>, <sim> or <model>")
