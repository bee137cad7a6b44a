"""Signs of a charge or spin on a comment line that are too unsure to use, but worth a warning."""

import re
import unicodedata

from pyqmc_mpi.input.comment_line import Statement
from pyqmc_mpi.input.schema.atom_table import Table

_LONGEST_COMMENT = 2000  # Some searches below take a time that grows as its square.
_KEY_AND_VALUE = re.compile(r"""[=:] *(?:"[^"]*"|'[^']*'|\[.*?\]+|[^\s,;]+)""")
_SIGNED_DIGIT = re.compile(r"(?<![^\s,;(_])[-+][1-6](?![^\s,;)_])")
_ION_FORMULA = re.compile(r"(?<![\w-])((?:[(\[]?[A-Z][a-z]?[\d)\]]*)+)[\^({]*\d?[-+]+(?![\w(*])")
_SMILES_ION = re.compile(r"\[\d*[A-Za-z][\w@]*(\++|-+)(\d?)\]")
_ION_WORD = re.compile(r"\b(?:ion|anionic|cationic|(?:de)?protonated|charged)\b")
_EQUALS = r"""["']? *[=:][ "']*"""
_ELECTRONS = re.compile(rf"\b(?:(?:n|num)_?)?elec(?:trons?|s|t)?{_EQUALS}(\d{{1,4}})\b")
_BY_SPIN = re.compile(rf"\bn_?alpha{_EQUALS}(\d{{1,4}})\W+n_?beta{_EQUALS}(\d{{1,4}})\b")
_MOMENT = re.compile(
    rf"\b(?:(m_?s|s_?z)|(?:tot(?:al)?_)?(?:magmom|magneti[sz]ation|magnetic_moment)|nupdown)"
    rf"{_EQUALS}-?(\d\d?(?:\.\d+)?)(/2)?"
)


def hints(table: Table, found: list[Statement], protons: int) -> list[Statement]:
    """Uncertain statements about whichever of charge and spin `found` says nothing of."""
    # This turns superscripts, as in a formula, into plain digits and signs.
    comment = unicodedata.normalize("NFKC", table.comment[:_LONGEST_COMMENT])
    comment = comment.replace("\N{MINUS SIGN}", "-")
    elements = {atom.symbol for atom in table.atoms if not atom.ghost}
    is_smiles = _SMILES_ION.search(comment) is not None
    ions = _smiles_charge(comment) if is_smiles else _ion_formulas(comment, elements)
    candidates = [
        *(ions or _bare_charges(comment)),
        *_electron_counts(comment.lower(), protons),
        *_moments(comment.lower()),
    ]
    known = {statement.subject for statement in found}
    return [hint for hint in candidates if hint.subject not in known]


def _charge_hint(words: str, value: int | None = None) -> Statement:
    return Statement("charge", value, words, certain=False)


def _ion_formulas(comment: str, elements: set[str]) -> list[Statement]:
    """As in `NH4+` or `SO4^2-`. The formula must have the geometry's `elements`."""
    return [
        _charge_hint(match[0])
        for match in _ION_FORMULA.finditer(comment)
        if set(re.findall(r"[A-Z][a-z]?", match[1])) == elements
    ]


def _smiles_charge(comment: str) -> list[Statement]:
    """The formal charges of a SMILES string, which cancel in a zwitterion or a nitro group."""
    for word in comment.split():
        ions = _SMILES_ION.findall(word)
        if total := sum(int(signs[0] + (count or str(len(signs)))) for signs, count in ions):
            return [_charge_hint(word[:40], total)]
    return []


def _bare_charges(comment: str) -> list[Statement]:
    """A small integer that is alone or has a sign, and no key; or a word such as `ion`."""
    if re.fullmatch(r"[1-6]", comment.strip()):
        return [_charge_hint(comment.strip())]
    match = _SIGNED_DIGIT.search(_KEY_AND_VALUE.sub(" ", comment))
    match = match or _ION_WORD.search(comment.lower())
    return [_charge_hint(match[0])] if match else []


def _electron_counts(comment: str, protons: int) -> list[Statement]:
    """As in `nelec=10` or `nalpha=5 nbeta=4`. The count may leave out a core, so is not used."""
    if match := _BY_SPIN.search(comment):
        up, down = map(int, match.groups())
        unpaired = Statement("unpaired", abs(up - down), match[0], certain=False)
        return [_charge_hint(match[0], protons - up - down), unpaired]
    match = _ELECTRONS.search(comment)
    return [_charge_hint(match[0], protons - int(match[1]))] if match else []


def _moments(comment: str) -> list[Statement]:
    """As in `Ms=3/2`, or `magmom=2.98` in Bohr magnetons, which is about 2S."""
    found = []
    for match in _MOMENT.finditer(comment):
        value = float(match[2]) / (2 if match[3] else 1)
        unpaired = round(2 * value if match[1] else value)
        if unpaired:
            found.append(Statement("unpaired", unpaired, match[0], certain=False))
    return found
