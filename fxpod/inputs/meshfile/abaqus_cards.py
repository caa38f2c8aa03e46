"""The keywords of an Abaqus or CalculiX deck: which are read, which are harmless, which refused."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fxpod.arrays import Floats
from fxpod.errors import InputError
from fxpod.inputs.meshfile.data import passed_over
from fxpod.inputs.meshfile.decks import deck_lines, included, unlisted

# Keywords are compared without their blanks, as the solvers do. Those that are read list the
# parameters that they may have.
READ = {
    "NODE": {"NSET", "SYSTEM", "INPUT"},
    "ELEMENT": {"TYPE", "ELSET", "INPUT"},
    "NSET": {"NSET", "ELSET", "GENERATE", "INSTANCE", "INTERNAL", "UNSORTED"},
    "ELSET": {"ELSET", "GENERATE", "INSTANCE", "INTERNAL", "UNSORTED"},
    "SYSTEM": set(),
    "PART": {"NAME"},
    "ENDPART": set(),
    "INSTANCE": {"NAME", "PART"},
    "ENDINSTANCE": set(),
}
PLACING = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPERFECTION", "IMPORT", "ADJUST"}
PLACING |= {"SYMMETRICMODELGENERATION", "PARAMETERSHAPEVARIATION"}
# These neither move a node nor add a cell, and nor does anything within a *STEP.
HARMLESS = re.compile(
    r"HEADING|PREPRINT|RESTART|PARAMETER|PHYSICALCONSTANTS|(END)?(ASSEMBLY|STEP)|SURFACE"
    # Sections, and elements that are no part of the continuum.
    r"|\w*SECTION|SECTION(CONTROLS|POINTS)|ORIENTATION|TRANSFORM|DISTRIBUTION(TABLE)?|NORMAL"
    r"|NODALTHICKNESS|TRANSVERSESHEARSTIFFNESS|HOURGLASSSTIFFNESS|REBAR(LAYER)?|MASS|ROTARYINERTIA"
    r"|NONSTRUCTURALMASS|HEATCAP|SPRING|DASHPOT|GAP\w*|CONNECTOR\w+|RIGIDBODY"
    # Materials.
    r"|MATERIAL|DENSITY|\w*ELASTIC|\w*PLASTIC(ITY)?|\w*CONDUCTIVITY|SPECIFIC\w+|LATENTHEAT|EXPANSION"
    r"|DAMPING|CREEP|\w+HARDENING|DAMAGE\w+|USER(MATERIAL|DEFINEDFIELD)|DEPVAR|HYPERFOAM|CONCRETE\w*"
    r"|DIFFUSIVITY|SOLUBILITY|\w*PERMEABILITY|DIELECTRIC|HEATGENERATION|JOULEHEATFRACTION|EOS"
    r"|INELASTICHEATFRACTION|RATEDEPENDENT|MOHRCOULOMB|DRUCKERPRAGER|\w+TESTDATA|FLUID\w+"
    r"|ACOUSTICMEDIUM|VISCOSITY|EMISSIVITY"
    # Conditions, constraints, contact and output.
    r"|BOUNDARY|INITIALCONDITIONS|AMPLITUDE|TIMEPOINTS|EQUATION|MPC|\w*COUPLING|KINEMATIC"
    r"|DISTRIBUTING|CONTACT\w*|SURFACE(INTERACTION|BEHAVIOR|PROPERTY\w*)|FRICTION|CYCLICSYMMETRYMODEL"
    r"|[CD]S?(LOAD|FLUX)|S?FILM(PROPERTY)?|S?RADIATE|TEMPERATURE|STATIC|HEATTRANSFER"
    r"|(NODE|EL|ELEMENT)?(PRINT|FILE|OUTPUT)"
)
_FLAGS = ("GENERATE", "INTERNAL", "UNSORTED")


class Keyword(NamedTuple):
    """A keyword line, and the data lines under it split into words."""

    name: str
    options: dict[str, str]
    rows: list[list[str]]
    place: str
    spelling: str

    def words(self) -> list[str]:
        return [word for row in self.rows for word in row if word]

    def option(self, name: str) -> str:
        if not self.options.get(name):
            raise self.fault(f"lacks {name}=")
        return self.options[name]

    def integers(self, words: list[str]) -> list[int]:
        try:
            return [int(word) for word in words]
        except ValueError:
            word = next(word for word in words if not word.isdecimal())
            raise self.fault(f'has "{word}" where a whole number belongs') from None

    def reals(self, rows: list[list[str]], width: int) -> Floats:
        """The first numbers of some rows, with 0 for those that are blank or left out."""
        numbers = []
        for row in rows:
            for word in [*row, *[""] * width][:width]:
                try:
                    numbers.append(float(word.upper().replace("D", "E") or 0))
                except ValueError:
                    raise self.fault(f'has "{word}" where a number belongs') from None
        return np.reshape(numbers, (-1, width))

    def fault(self, what: str) -> InputError:
        return InputError(
            f"{self.place}: {self.spelling} {what}. Correct it, or export the deck again."
        )


def keywords(path: Path) -> tuple[list[Keyword], list[str]]:
    """The keywords that describe the mesh, and warnings of those that might."""
    chosen, unknown, notes, in_step = [], [], [], False
    for keyword in _keywords(path):
        name = keyword.name
        in_step = name == "STEP" or (in_step and name != "ENDSTEP")
        if name in READ or name == "SURFACE":
            chosen.append(_with_known_options(keyword) if name in READ else keyword)
        elif name == "TIE":
            notes = ["*TIE is not applied: parts are joined only where they share their nodes."]
        elif name in PLACING:
            raise unlisted(keyword.place, keyword.spelling)
        elif not (in_step or HARMLESS.fullmatch(name)):
            if name not in ("", "END") and any(k.startswith(name) for k in (*READ, *PLACING)):
                raise keyword.fault("is not spelt out in full")
            unknown.append(keyword.spelling)
    return chosen, notes + passed_over(unknown)


def _with_known_options(keyword: Keyword) -> Keyword:
    """Spell out the parameters, which may be shortened, and refuse any that is not known."""
    options = {}
    for given, value in keyword.options.items():
        if len(meant := [name for name in READ[keyword.name] if name.startswith(given)]) != 1:
            raise InputError(
                f"{keyword.place}: fxpod does not follow the parameter {given} of "
                f"{keyword.spelling}, which may change the mesh. Export a flat deck without it."
            )
        options[meant[0]] = value
    return keyword._replace(options=options)


def _keywords(path: Path) -> Iterator[Keyword]:
    keyword = None
    for place, line in _lines(path, ()):
        if line.startswith("*"):
            if keyword:
                yield keyword
            keyword = _parsed(place, line)
        elif keyword:
            keyword.rows.append([word.strip(' \t"') for word in line.split(",")])
    if keyword:
        yield keyword


def _parsed(place: str, line: str) -> Keyword:
    first, *words = re.findall(r'(?:"[^"]*"|[^,])+', line)
    pairs = (word.partition("=") for word in words if word.strip())
    options = {"".join(key.upper().split()): value.strip(' \t"') for key, _, value in pairs}
    return Keyword("".join(first[1:].upper().split()), options, [], place, first.strip().upper())


def _lines(path: Path, includers: tuple[Path, ...]) -> Iterator[tuple[str, str]]:
    """The lines that are not blank or comments, with included files in their places."""
    lines, includers = _whole_lines(deck_lines(path, includers)), (*includers, path)
    for place, line in lines:
        keyword = _parsed(place, line) if line.startswith("*") else None
        if not keyword or keyword.name != "INCLUDE":
            yield place, line
        if keyword and keyword.name in ("INCLUDE", "NODE", "ELEMENT"):
            names = [value for key, value in keyword.options.items() if "INPUT".startswith(key)]
            if names or keyword.name == "INCLUDE":
                name = names[0] if names else keyword.option("INPUT")
                yield from _lines(included(name, includers), includers)


def _whole_lines(lines: Iterator[tuple[str, str]]) -> Iterator[tuple[str, str]]:
    """Join a keyword line that ends in a comma to the next, if that has parameters and not data."""
    start, held = "", ""
    for place, line in lines:
        if not (line := line.strip()) or line.startswith("**"):
            continue
        if held.startswith("*") and held.endswith(",") and not line.startswith("*"):
            first = line.partition(",")[0].strip().upper()
            if "=" in first or first in _FLAGS:
                held += line
                continue
        if held:
            yield start, held
        start, held = place, line
    if held:
        yield start, held
