"""What a column's name says about it."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

_MZ = re.compile(
    r"""(?:(?:m[/._ ]?[zq]|ms|mass|amu)[ _=:]*)?
    (?P<before>[+-]|(?:neg(?:ative)?|pos(?:itive)?)[ _.-]*(?:m/?z[ _]*)?)?\ ?
    (?P<number>\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)
    (?P<after>[+-]|[ _]?(?:neg|pos))?
    (?:\ *(?:\(.*\)|\[.*\]))?""",
    re.VERBOSE | re.ASCII,
)
# What only several names together show to be m/z: m33.032, mz59_049, "m/z 33 methanol", "59.05 Th".
_LOOSE_MZ = re.compile(
    r"""(?:(?:m[/._ ]?[zq]|mass|amu|m)[ _=:.]*|x(?=\d+\.\d)|(?=[-\d.,]+[ _]?(?:th|amu|da|u|m/z)\b))
    (?P<whole>-?\d{1,5})(?:(?:[.,]|[_p](?=\d\d))(?P<fraction>\d+))?
    (?:[ _]?(?:th|amu|da|u)\b)?(?P<sign>[+-]|[ _](?:neg|pos))?(?:[ _(\[].*)?""",
    re.VERBOSE | re.ASCII,
)
_R_NEGATIVE = re.compile(r"^(x|mz)\.(?=\d)")  # R's read.csv turns -62 into X.62, and mz-62 into mz.62
_DASHES = str.maketrans(dict.fromkeys("\u2212\u2013\u2010", "-"))

ID_WORDS = frozenset({"id", "uid", "uuid", "index", "idx", "partid", "particleid", "instid", "serial"})
TIME_WORDS = frozenset({"time", "date", "datetime", "timestamp", "datenum", "utc", "datum", "zeit"})
SIZE_WORDS = frozenset({"diameter", "diam", "size", "da", "dva", "dp", "dae", "durchmesser"})
_METADATA = re.compile(
    "acquisition|altitude|category|class|cluster|file(name)?|hit|humidity|instrument|label|laser(power)?"
    "|lat(itude)?|lon(gitude)?|name|nm|no|nr|number|particle|polarity|power|pressure|rh|row|run|sample|scan"
    "|similarity|site|speed|station|target|temp(erature)?|tic|total|type|um|unnamed|vel(ocity)?|energy"
)
_TIME_UNIT = re.compile(r"[(\[] ?([mun\u00b5\u03bc]?s|(?i:sec(ond)?s?|min(ute)?s?|hours?|days?)|h) ?[)\]]$")
# Up to curium. No sample holds the later ones, and "No" is a number.
_ELEMENT = (
    "A[cglmrstu]|B[aeir]?|C[adelmorsu]?|Dy|E[ru]|F[er]?|G[ade]|H[efgo]?|I[nr]?|Kr?|L[aiu]|M[gno]|N[abdeip]?"
    "|Os?|P[abdmortu]?|R[abehnu]|S[bceimnr]?|T[abcehilm]|U|V|W|Xe|Yb?|Z[nr]"
)
_FORMULA = re.compile(
    rf"\[?\d{{0,3}}(?:(?:{_ELEMENT})\d{{0,3}}){{1,20}}\]?[+-]{{0,3}}(?=$|[ _(\[/])", re.ASCII
)


def parse_mz(names: Iterable[object]) -> list[float | None]:
    """The signed m/z that each name spells, as in -62, mz39, neg_62 or "MS43 (fraction)", else None."""
    texts = [unicodedata.normalize("NFKC", str(name)).translate(_DASHES).strip().lower() for name in names]
    if any(map(_R_NEGATIVE.match, texts)):  # Without one, X1 and X2 are merely R's default names.
        texts = [_R_NEGATIVE.sub("-", text).removeprefix("x") for text in texts]
    return [_one_mz(text) for text in texts]


def _one_mz(text: str) -> float | None:
    if not (match := _MZ.fullmatch(text)):
        return None
    signs = (match["before"] or "").startswith(("-", "neg")), (match["after"] or "").endswith(("-", "neg"))
    number = float(match["number"].replace(",", "."))
    return -number if any(signs) and number else number


def parse_header(names: Sequence[str]) -> list[float | None]:
    """As `parse_mz`, with the spellings that mean m/z only where a whole header uses them."""
    strict = parse_mz(names)
    found = [parse_loose_mz(name) if mz is None else mz for name, mz in zip(names, strict, strict=True)]
    values = [mz for mz in found if mz is not None]
    if len(values) <= max(1, 2 * (len(strict) - strict.count(None))) or len(set(values)) < len(values):
        return strict
    if not any(mz % 1 for mz in values):  # M1, M2 and M3 may be any three measures.
        n_others = sum(mz is None and not is_metadata_name(n) for n, mz in zip(names, found, strict=True))
        numbered = min(values) in (0, 1) and max(values) - min(values) == len(values) - 1
        if numbered or max(map(abs, values)) < 12 or n_others > len(values):
            return strict
    return found


def parse_loose_mz(name: str) -> float | None:
    if not (match := _LOOSE_MZ.fullmatch(name.translate(_DASHES).strip().lower())):
        return None
    value = float(f"{match['whole']}.{match['fraction'] or 0}")
    return -abs(value) if (match["sign"] or "").endswith(("-", "neg")) else value


def is_element(name: str) -> bool:
    return re.fullmatch(_ELEMENT, name) is not None


def split_formula(name: str) -> tuple[str, str] | None:
    """The element, isotope or formula that a name starts with, as in "103Rh (counts)", and the rest."""
    match = _FORMULA.match(name)
    return (match[0], name[match.end() :]) if match else None


def has_time_unit(name: str) -> bool:
    return _TIME_UNIT.search(name) is not None


def words(name: str) -> list[str]:
    """The lower-case words of a name, so that "LaserPower" and "laser_power" are alike."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub("[\u00b5\u03bc]", "u", name))
    return re.findall(r"[^\W_]+", name.lower())


def without_time_unit(name: str) -> str:
    return _TIME_UNIT.sub("", name)


def is_metadata_name(name: str) -> bool:
    if re.fullmatch(r"[A-Z][A-Za-z\d]*[+-]", name):  # NO+ is an ion, and no "number".
        return False
    parts = words(name)
    known = ID_WORDS | TIME_WORDS | SIZE_WORDS
    return has_time_unit(name) or any(word in known or _METADATA.fullmatch(word) for word in parts)


def bare(name: str) -> str:
    """A name without its unit, case, spaces and punctuation."""
    return "".join(words(re.sub(r"\(.*\)|\[.*\]", "", name)))


def is_mz_title(name: str) -> bool:
    """Whether a column of this name holds m/z values, rather than the intensities at one."""
    return bare(name) in ("mz", "mq", "mass", "masstocharge", "masstochargeratio", "peakmz", "mzvalue")


def is_summary(label: str) -> bool:
    """Whether a row that starts so sums up the others."""
    return bare(label) in ("total", "totals", "grandtotal", "sum", "mean", "average", "summe", "gesamt")


def unique_names(names: Iterable[str]) -> list[str]:
    taken: dict[str, None] = {}
    for name in names:
        candidate, copy = name, 1
        while candidate in taken:
            copy += 1
            candidate = f"{name} ({copy})"
        taken[candidate] = None
    return list(taken)
