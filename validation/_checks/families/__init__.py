"""One file per family of checks. A file added here is found and run with no other change."""

import importlib
import pkgutil

from ..family import Family

# The one check that spans rate sets: that of the family ``rates``, with its evidence added over the grid.
POOLED = "rates_over_grid"


def _discover() -> list[type[Family]]:
    found = []
    for entry in pkgutil.iter_modules(__path__):
        module = importlib.import_module(f".{entry.name}", __name__)
        for item in vars(module).values():
            if isinstance(item, type) and issubclass(item, Family) and item.__module__ == module.__name__:
                found.append(item)
    return sorted(found, key=lambda family: family.place)


FAMILIES = _discover()
CHECKS = (*(check for family in FAMILIES for check in family.checks), POOLED)
DECISIVE = {POOLED} | {check for family in FAMILIES if family.decisive for check in family.checks}
REQUIRED = {check for family in FAMILIES if family.required for check in family.checks}
