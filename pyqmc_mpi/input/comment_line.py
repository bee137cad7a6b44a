"""What the text around a geometry says about its charge and spin. No standard governs it."""

import re
from dataclasses import dataclass
from typing import Literal

from pyqmc_mpi.input.schema.atom_table import Table
from pyqmc_mpi.input.schema.extended_xyz import without_properties

# `unpaired` is 2S, and `spin` is a number that may be S, 2S or the multiplicity.
Quantity = Literal["charge", "multiplicity", "unpaired", "S", "spin"]

MULTIPLICITIES = "singlet doublet triplet quartet quintet sextet septet octet nonet".split()
_IONS = {"anion": -1, "cation": 1, "dianion": -2, "dication": 2, "trianion": -3, "trication": 3}
_CHARGE = (
    r"(?:(?:total|tot|net|formal|molecular|mol|system)[-_ ]?)?(?:charge|icharge?|chrg|chg|crg)"
)
_MULTIPLICITY = r"(?:(?:spin|molecular|mol)[-_ ]?)?(?:multiplicity|multip?|mult|mul)|2s ?\+ ?1"
_KEYS: dict[Quantity, str] = {
    "charge": _CHARGE,
    "multiplicity": _MULTIPLICITY,
    "unpaired": r"(?:n|num|number)?[-_]?unpaired(?:[-_ ]electrons)?|nopen|2s|ms2|uhf(?= *[=:])"
    r"|(?<=[-$])uhf",
    "spin": r"(?:(?:total|tot|net)[-_ ]?)?spin(?:[-_ ]state)?",
}
_LETTERS: dict[Quantity, str] = {"charge": "q|c", "multiplicity": "m", "S": "s"}
_COLUMNS: dict[Quantity, tuple[str, ...]] = {
    "charge": ("initial_charges", "charges", "charge"),
    "unpaired": ("initial_magmoms", "magmoms"),
}
_START = r"(?<![\w+])(?<!\w-)"
_EQUALS = r"""["']? *[=:][ "'(\[]*"""
_NUMBER = r"[-+]?\d{1,4}(?:/2|\.\d*(?:e[-+]?\d\d?)?|[-+])?(?![\w/+-]|\.\d)"
_VALUE = rf"({_NUMBER}|{'|'.join(MULTIPLICITIES)})"
_PAIR = r"([-+]?\d{1,2})(?: *[,/;] *| +)(\d{1,2})(?![\w/-]|\.\d)"
_LAST_PAIR = re.compile(rf"[a-z]\w*[-+]?[ (:,;]+({_PAIR})$")
_NAMED_PAIR = re.compile(
    rf"(?:{_CHARGE})(?:[ ,/_&]+| and )(?:{_MULTIPLICITY}|(spin))[ =:\"'(\[]+{_PAIR}"
    rf"|\* *xyz +{_PAIR}"
)
_UNRELATED_PHRASES = re.compile(
    r"(?:nuclear|point|partial|core|effective|atomic|mulliken)[-_ ]charges?"
    r"|(?:charge|spin)[-_ ](?:transfer|density|orbit|crossover|flip|contamination)"
)
_LARGEST_BARE_CHARGE = 6
_LARGEST_BARE_MULTIPLICITY = 16


@dataclass(frozen=True)
class Statement:
    """`words` give `quantity` this `value`, which is None if it could not be read.

    One that is not `certain` may mean something else, so it is reported but never used.
    """

    quantity: Quantity
    value: float | None
    words: str
    certain: bool = True

    @property
    def subject(self) -> str:
        return _subject(self.quantity)


def _subject(quantity: Quantity) -> str:
    """Either "charge" or "spin", which stands for every measure of the spin."""
    return "charge" if quantity == "charge" else "spin"


def statements(table: Table) -> list[Statement]:
    """All that the table's remarks and columns say, or seem to say."""
    text = _UNRELATED_PHRASES.sub(" ", without_properties(_plain("\n".join(table.remarks))))
    found = _named_pairs(text)
    text = _NAMED_PAIR.sub(" ", text)
    found += _key_value_pairs(text)
    found += _single_letter_keys(text, found)
    if not any(statement.certain for statement in found):
        found += _bare_pair(_plain(table.comment).strip("#!\"'()[] "))
    return found + _mentions(text, found) + _summed_columns(table)


def _plain(text: str) -> str:
    return re.sub(r"[ \t]+", " ", re.sub("[\u2212\u2013]", "-", text.lower()))


def _number(text: str) -> float:
    """Also from `triplet`, `3/2` and `2-`."""
    if text in MULTIPLICITIES:
        return MULTIPLICITIES.index(text) + 1
    if text.endswith("/2"):
        return float(text[:-2]) / 2
    if text[-1] in "+-":
        return float(text[-1] + text.strip("+-"))
    return float(text)


def _named_pairs(text: str) -> list[Statement]:
    """As in `charge/multiplicity: -1 1`, or ORCA's `* xyz -1 1`."""
    found = []
    for match in _NAMED_PAIR.finditer(text):
        charge, second = (float(number) for number in match.groups()[1:] if number)
        found.append(Statement("charge", charge, match[0]))
        found.append(Statement("spin" if match[1] else "multiplicity", second, match[0]))
    return found


def _key_value_pairs(text: str) -> list[Statement]:
    """As in `charge=-1`, `"multiplicity": 3`, `--uhf 2` and `2 unpaired`."""
    found = []
    for quantity, key in _KEYS.items():
        for match in re.finditer(rf"{_START}(?:{key})(?:{_EQUALS}| (?:of |is )?){_VALUE}", text):
            named = match[1] in MULTIPLICITIES
            kind = "multiplicity" if named else quantity
            found.append(Statement(kind, _number(match[1]), match[0]))
    for match in re.finditer(r"(?:^|[,;(]|[a-z] ) ?((\d\d?) unpaired)(?!\w* ?[=:]| \d)", text):
        found.append(Statement("unpaired", float(match[2]), match[1]))
    return found


def _single_letter_keys(text: str, others: list[Statement]) -> list[Statement]:
    """As in `q = 0 | S = 1`. One letter counts only where both charge and spin are given."""
    matches = [
        (quantity, match)
        for quantity, key in _LETTERS.items()
        for match in re.finditer(rf"{_START}(?:{key}){_EQUALS}({_NUMBER})", text)
        if re.fullmatch(r"[-+]?\d\d?(?:/2|\.[05]0*|[-+])?", match[1])
    ]
    known = {statement.subject for statement in others}
    matches = [(quantity, match) for quantity, match in matches if _subject(quantity) not in known]
    both = known | {_subject(quantity) for quantity, _ in matches} == {"charge", "spin"}
    return [Statement(quantity, _number(match[1]), match[0], both) for quantity, match in matches]


def _bare_pair(comment: str) -> list[Statement]:
    """Two small integers are a charge and a multiplicity, certainly so if they stand alone.

    Among other words they may be part of a name, as in `1,3 butadiene`, unless they come first
    and start with a sign or a zero.
    """
    whole_numbers = re.sub(r"(?<=\d)\.0*(?!\d)", "", comment)
    if re.fullmatch(r"\d+(?:[ ,]+\d+){2,}", whole_numbers):
        return []
    last = _LAST_PAIR.search(whole_numbers[-200:]) if "=" not in comment else None
    match = re.match(_PAIR, whole_numbers) or (last and re.match(_PAIR, last[1]))
    if not match:
        return []
    charge, multiplicity = map(int, match.groups())
    if abs(charge) > _LARGEST_BARE_CHARGE or multiplicity > _LARGEST_BARE_MULTIPLICITY:
        return []
    as_integers = re.match(rf"{re.escape(match[0])}(?![.\d])", comment) is not None
    certain = as_integers and (match[0] == comment or comment[0] in "+-0")
    words = comment if match[0] == whole_numbers else match[0]
    # A multiplicity cannot be 0, so a 0 must be the number of unpaired electrons.
    second: Quantity = "multiplicity" if multiplicity else "unpaired"
    return [
        Statement("charge", charge, words, certain),
        Statement(second, multiplicity, words, certain),
    ]


def _mentions(text: str, found: list[Statement]) -> list[Statement]:
    """Words such as `anion` and `triplet`, and keys whose values were not understood."""
    mentions = []
    for word in dict.fromkeys(re.findall(r"[a-z]+", text)):
        if word in _IONS:
            mentions.append(Statement("charge", _IONS[word], word, certain=False))
        elif word in MULTIPLICITIES:
            mentions.append(Statement("multiplicity", _number(word), word, certain=False))
    read = {statement.subject for statement in found + mentions}
    unread: dict[Quantity, str] = {"charge": "charge|chrg", "spin": r"multiplicity|mult\b|spin\b"}
    for quantity, key in unread.items():
        match = re.search(rf"[^\s,;]{{0,20}}(?:{key})[^\n,;]{{0,20}}", text)
        if match and _subject(quantity) not in read and re.search(r"\d", match[0]):
            mentions.append(Statement(quantity, None, match[0].strip(), certain=False))
    return mentions


def _summed_columns(table: Table) -> list[Statement]:
    """ASE gives a molecule's charge and spin as the sums of its atoms' charges and moments."""
    found = []
    for quantity, names in _COLUMNS.items():
        for name in table.totals.keys() & names:
            total = round(min(max(table.totals[name], -1e6), 1e6))
            if total:
                value = total if quantity == "charge" else abs(total)
                found.append(Statement(quantity, value, f"{name}, which add up to {total}", False))
    return sorted(found, key=lambda statement: statement.words)
