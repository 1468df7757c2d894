"""A whole problem from a TOML file: risks, their aggregate, and facts on their dependence."""

import difflib
import os
import tomllib
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lpbounds.errors import InputError
from lpbounds.io.expressions import parse_copula, parse_risks
from lpbounds.io.observations import read_observations
from lpbounds.io.sheets import decoded
from lpbounds.model import facts
from lpbounds.model.aggregates import NAMES, Layers, Psi, WeightedSum
from lpbounds.model.arguments import checked_choice
from lpbounds.model.risks import MOST_RISKS, Discrete
from lpbounds.model.vectors import VectorRisk

MOST_BYTES = 2**24
_NUMBER = (int, float)
_FILE_OPTIONS = {"encoding": str, "delimiter": str, "decimal": str, "sheet": str, "header_row": int}
_TERMS = {"deductible": 0.0, "limit": np.inf, "weight": 1.0}
_SOURCES: dict[str, dict[str, Any]] = {
    "distribution": {"distribution": str},
    "values": {"values": list, "probs": list},
    "file": {"file": str, "column": str, "columns": list, **_FILE_OPTIONS},
    "components": {"components": list, "copula": str},
}
_FACTS: dict[str, dict[str, Any]] = {
    "Joint": {"risks": list, "copula": str, "table": list},
    "CopulaAtLeast": {"copula": str},
    "CopulaAtMost": {"copula": str},
    "SurvivalCopulaAtLeast": {"copula": str},
    "Correlation": {"risks": list, "low": _NUMBER, "high": _NUMBER},
    "VarianceAtMost": {"variance": _NUMBER},
}


@dataclass(frozen=True)
class PortfolioFile:
    """Use it as ``worst_var(p.risks, 0.99, **p.options)``. `notes` say what data were read."""

    risks: dict[str, Any]
    psi: Psi
    given: tuple[facts.Fact, ...]
    notes: tuple[str, ...]

    @property
    def options(self) -> dict[str, Any]:
        return {"psi": self.psi, "given": self.given}


def read_portfolio(path: str | os.PathLike[str]) -> PortfolioFile:
    """Read named risks, their aggregate and the facts on their dependence from a TOML file.

    Data files are found relative to it. The manual's page on files lists the keys.
    """
    file = Path(path)
    try:
        if not file.is_file() or file.stat().st_size > MOST_BYTES:
            raise InputError(
                f"it is not a file of at most {MOST_BYTES >> 20} MB. Check the path, and keep "
                "data in files of their own."
            )
        return _portfolio(tomllib.loads(decoded(file.read_bytes())), file.parent)
    except (tomllib.TOMLDecodeError, UnicodeError, RecursionError) as error:
        raise InputError(f"{path}: it is not valid TOML: {error}.") from None
    except (InputError, OSError) as error:
        raise InputError(f"{path}: {error}") from None


def _portfolio(document: dict[str, Any], folder: Path) -> PortfolioFile:
    _require_keys(document, {"title": str, "psi": str, "risk": list, "fact": list})
    risks: dict[str, Any] = {}
    terms: list[list[float]] = []
    notes: list[str] = []
    for number, entry in enumerate(_tables(document, "risk"), 1):
        name = str(entry.get("name", entry.get("column", f"risk {number}"))).strip()
        try:
            count = entry.get("count", 1)
            if type(count) is not int or not 1 <= count <= MOST_RISKS - len(risks):
                raise InputError(
                    f"counts are whole numbers from 1, adding to {MOST_RISKS:,} at most."
                )
            names = [name] if count == 1 else [f"{name} {i + 1}" for i in range(count)]
            if not risks.keys().isdisjoint(names):
                raise InputError("the name is used twice. Give each risk its own.")
            risks |= dict.fromkeys(names, _risk(entry, folder, notes))
        except InputError as error:
            raise InputError(f"risk {name!r}: {error}") from None
        terms += [[entry.get(key, default) for key, default in _TERMS.items()]] * count
    if not risks:
        raise InputError("there are no risks. Add a [[risk]] table.")

    psi: Psi = checked_choice("psi", document.get("psi", "sum"), NAMES)
    used = {key for entry in document["risk"] for key in _TERMS if key in entry}
    if used and psi != "sum":
        raise InputError(f"a {used.pop()} applies to a sum. Remove it, or remove psi.")
    if used - {"weight"}:
        if any("deductible" not in e and "limit" not in e for e in document["risk"]):
            notes.append("A risk without a deductible has one of 0, so its gains count as 0.")
        psi = Layers(*zip(*terms, strict=True))
    elif used:
        psi = WeightedSum([weight for *_, weight in terms])

    given = []
    for number, entry in enumerate(_tables(document, "fact"), 1):
        try:
            given.append(_fact(entry, list(risks)))
        except InputError as error:
            raise InputError(f"fact {number}: {error}") from None
    return PortfolioFile(risks, psi, tuple(given), tuple(notes))


def _tables(document: dict[str, Any], key: str) -> list[dict[str, Any]]:
    if not all(isinstance(entry, dict) for entry in document.get(key, [])):
        raise InputError(f"write each {key} as a table under [[{key}]].")
    return list(document.get(key, []))


def _unknown(what: str, name: Any, known: Collection[str]) -> InputError:
    close = difflib.get_close_matches(str(name), known, 1)
    hint = f"Did you mean {close[0]!r}?" if close else f"Choose from {', '.join([*known][:20])}."
    return InputError(f"there is no {what} {name!r} here. {hint}")


def _require_keys(entry: dict[str, Any], types: dict[str, Any]) -> None:
    for key, value in entry.items():
        if key not in types:
            raise _unknown("key", key, types)
        if isinstance(value, bool) or not isinstance(value, types[key]):
            words = {str: "text in quotes", list: f"a list, or tables under [[{key}]]"}
            raise InputError(f"{key} must be {words.get(types[key], 'a number')}.")


def _one(text: Any) -> Any:
    if len(found := parse_risks(str(text))) > 1:
        raise InputError(f"{text!r} is several risks. Use the key count.")
    return found[0]


def _risk(entry: dict[str, Any], folder: Path, notes: list[str]) -> Any:
    sources = [key for key in _SOURCES if key in entry]
    allowed = {key: kind for s in sources or _SOURCES for key, kind in _SOURCES[s].items()}
    _require_keys(entry, {"name": str, "count": int, **dict.fromkeys(_TERMS, _NUMBER), **allowed})
    match sources:
        case ["distribution"]:
            return _one(entry["distribution"])
        case ["values"]:
            return Discrete(entry["values"], entry.get("probs"))
        case ["components"] if "copula" in entry:
            return VectorRisk([*map(_one, entry["components"])], parse_copula(entry["copula"]))
        case ["file"] if ("column" in entry) != ("columns" in entry):
            names = [*map(str, entry.get("columns", [entry.get("column")]))]
            options = {key: entry[key] for key in _FILE_OPTIONS if key in entry}
            found = read_observations(folder / entry["file"], names, **options)
            notes += found.notes
            if "columns" in entry and not found._aligned:
                raise InputError("a vector needs a value in each of its columns, in every row.")
            return np.column_stack([*found.values()]) if "columns" in entry else found.popitem()[1]
    raise InputError(
        "give one of: distribution; values; file with column or columns; components with copula."
    )


def _fact(entry: dict[str, Any], names: list[str]) -> facts.Fact:
    if (kind := str(entry.get("kind"))) not in _FACTS:
        raise _unknown("kind", entry.get("kind"), _FACTS)
    _require_keys(entry, {"kind": str, **_FACTS[kind]})
    needed = set(_FACTS[kind]) - {"copula" if "table" in entry else "table", "low", "high"}
    if wrong := needed ^ (set(entry) - {"kind", "low", "high"}):
        raise InputError(f"{kind} takes {' and '.join(sorted(needed))}. Check {wrong.pop()}.")
    for name in entry.get("risks", []):
        if name not in names:
            raise _unknown("risk", name, names)
    places = tuple(map(names.index, entry.get("risks", [])))
    if kind == "Correlation":
        return facts.Correlation(places, entry.get("low", -1.0), entry.get("high", 1.0))
    if kind == "VarianceAtMost":
        return facts.VarianceAtMost(entry["variance"])
    law = entry["table"] if "table" in entry else parse_copula(entry["copula"])
    return facts.Joint(places, law) if kind == "Joint" else getattr(facts, kind)(law)
