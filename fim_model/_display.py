"""A model in a few lines, for a notebook or a prompt."""

import gillespy2

_MOST_SHOWN = 12


def _first(items: list[str]) -> list[str]:
    hidden = len(items) - _MOST_SHOWN
    return [*items[:_MOST_SHOWN], f"and {hidden} more"] if hidden > 0 else items


def _side(species: dict[gillespy2.Species, int]) -> str:
    counts = {getattr(item, "name", item): count for item, count in species.items()}
    terms = [str(name) if count == 1 else f"{count} {name}" for name, count in counts.items()]
    return " + ".join(terms) or "nothing"


def _equation(reaction: gillespy2.Reaction) -> str:
    rate = (
        f"at {reaction.marate.name}" if reaction.marate else f"with propensity {reaction.propensity_function}"
    )
    return f"{_side(reaction.reactants)} -> {_side(reaction.products)} {rate}"


def described(model: gillespy2.Model) -> str:
    """The model as it stands now, with any edits."""
    lists = {
        "species": [f"{name}={item.initial_value}" for name, item in model.listOfSpecies.items()],
        "parameters": [f"{name}={item.expression}" for name, item in model.listOfParameters.items()],
        "events": list(model.listOfEvents),
        "rules": [*model.listOfAssignmentRules, *model.listOfRateRules],
    }
    rows = [(title, ", ".join(_first(items))) for title, items in lists.items() if items]
    if model.volume != 1:
        rows.append(("volume", str(model.volume)))
    if model.tspan is not None:
        rows.append(("timespan", f"{len(model.tspan)} times from {model.tspan[0]:g} to {model.tspan[-1]:g}"))
    equations = _first([_equation(reaction) for reaction in model.listOfReactions.values()])
    rows += [("" if place else "reactions", equation) for place, equation in enumerate(equations)]
    return "\n".join([f"Model {model.name!r}", *(f"  {title:<12}{text}" for title, text in rows)])
