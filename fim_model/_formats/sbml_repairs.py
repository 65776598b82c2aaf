"""Slips of form that published SBML files have, and that leave no doubt about the model."""

from xml.dom import minidom

# Level 3 requires these attributes. The values are the defaults that they had in Level 2.
_DEFAULTS = {
    "compartment": {"constant": "true"},
    "species": {"hasOnlySubstanceUnits": "false", "boundaryCondition": "false", "constant": "false"},
    "parameter": {"constant": "true"},
    "reaction": {"reversible": "true", "fast": "false"},
    "speciesReference": {"constant": "true"},
    "event": {"useValuesFromTriggerTime": "true"},
    "trigger": {"initialValue": "true", "persistent": "true"},
    "unit": {"exponent": "1", "scale": "0", "multiplier": "1"},
}


def repaired(text: str) -> tuple[str, list[str]]:
    """The text with its omitted attributes filled in and its empty lists removed, and notes that say so."""
    document = minidom.parseString(text)
    root = document.getElementsByTagName("*")[0]
    level, version = root.getAttribute("level"), root.getAttribute("version")
    filled: dict[str, None] = {}
    emptied: dict[str, None] = {}
    for node in root.getElementsByTagNameNS(root.namespaceURI or "", "*"):
        tag = str(node.localName)
        if tag.startswith("listOf") and not node.getElementsByTagName("*") and node.parentNode:
            node.parentNode.removeChild(node)
            emptied[tag] = None
        for name, value in _DEFAULTS.get(tag, {}).items() if level == "3" else ():
            if not node.hasAttribute(name) and (name != "fast" or version == "1"):
                node.setAttribute(name, value)
                filled[f'{name}="{value}" for a {tag}'] = None
    notes = (
        [f"it omits attributes, which are given their usual values: {', '.join(filled)}"] if filled else []
    )
    notes += [f"it has empty lists, which are ignored: {', '.join(emptied)}"] if emptied else []
    return '<?xml version="1.0" encoding="UTF-8"?>' + root.toxml(), notes
