"""PySCF's library of basis sets and core potentials, and what its names tell."""

import os
import re
from typing import Any

from pyscf import gto

PYSCF_REFUSALS = (RuntimeError, LookupError, ValueError, AssertionError, OSError, TypeError, UnboundLocalError)
_NAME = re.compile(r"[\w+* -]{1,60}(\([\w,+ ]{1,20}\)[\w+* -]{0,20})?(@\w{1,20})?", re.ASCII)
_FITTING = re.compile(r"(fit|ri)$|^(weigend|ahlrichs$|demon|sapgrasp)")
_RELATIVISTIC = re.compile(r"dk[h3]?$|^ano$|anorcc|x2c|zora|^sarc")
_VALENCE_ONLY = re.compile(r"ccecp|bfd|gth")  # families that have a pseudopotential on every element
_POTENTIALS = {  # families that the library files apart from their potential, and its name
    r"ccecp(he|reg|28|36).+": r"ccecp-\1",
    r"ccecp(aug)?ccp.+": "ccecp",
    r"bfdv.z": "bfd-pp",
    r"(aug)?ccp(wc)?v.zpp|minao": "cc-pvdz-pp",
    r"def2mtzvpp?": "def2-svp",
    r"qavgvszps": "ecp-q-vszp",
}
_LAST_OF_FIRST_ROW = 10
_LAST_ALL_ELECTRON_MINAO = 36  # past krypton, MINAO is cut from cc-pVTZ-PP


def library_basis(name: str, element: str) -> list[Any]:
    try:
        return gto.format_basis({element: _unshadowed(name)})[element] if _NAME.fullmatch(name) else []
    except (*PYSCF_REFUSALS, AttributeError, ImportError):  # an older PySCF raises these for its Dyall sets
        return []


def library_ecp(name: str, element: str) -> list[Any] | None:
    """The potential of this name, or the one that goes with the basis of this name. None if there is no such name."""
    if not _NAME.fullmatch(name):
        return None
    try:
        return gto.basis.load_ecp(_unshadowed(_filed_potential(name, element) or name), element)
    except PYSCF_REFUSALS:
        return [] if squeezed(name) in gto.basis.ALIAS else None


def potential_name(basis: str, element: str) -> str:
    """The name under which to look for the potential that a basis was made for."""
    return _filed_potential(_family(basis), element) or re.sub(r"(?i)^unc[-_ ]?|@.*", "", basis)


def is_fitting_set(basis: str) -> bool:
    return bool(_FITTING.search(_family(basis)))


def is_relativistic(basis: str) -> bool:
    """Whether the contraction comes from a relativistic atom."""
    return bool(_RELATIVISTIC.search(_family(basis))) and not squeezed(basis).startswith("unc")


def is_contracted_without_relativity(basis: str, charge: int) -> bool:
    """For a basis of the library, on an element that is heavy enough for that to matter."""
    return (
        bool(basis)
        and charge > _LAST_OF_FIRST_ROW
        and not _RELATIVISTIC.search(_family(basis))
        and not squeezed(basis).startswith("unc")
    )


def is_valence_only(basis: str) -> bool:
    return bool(_VALENCE_ONLY.search(_family(basis)))


def squeezed(name: str) -> str:
    """As the library spells its names."""
    return re.sub(r"[-_ ]", "", name.lower())


def _family(basis: str) -> str:
    """Without the unc- that uncontracts a basis, or the @ that trims it."""
    return squeezed(basis).partition("@")[0].removeprefix("unc")


def _filed_potential(basis: str, element: str) -> str | None:
    name = squeezed(basis)
    if name == "minao" and gto.charge(element) <= _LAST_ALL_ELECTRON_MINAO:
        return None
    for family, potential in _POTENTIALS.items():
        if match := re.fullmatch(family, name):
            return match.expand(potential)
    return None


def _unshadowed(name: str) -> str:
    """The name, padded with the _ that PySCF ignores until it is not also a file in the working folder."""
    stem, at, contraction = name.partition("@")
    while os.path.exists(stem) or os.path.exists(stem[3:]):  # PySCF strips the prefix "unc" before it looks
        stem += "_"
    return stem + at + contraction
