"""What mzML, mzXML, MGF and MSP share: a spectrum has a polarity, an MS level, and peaks or a profile."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fasc_gpu.io.chunks import Chunk, ReadOptions
from fasc_gpu.io.readers.peaks.batches import Particle, to_chunks

_MODE_KEYS = ("ionmode", "polarity", "ionizationmode", "ionisationmode", "ionpolarity", "scanpolarity")
_ADDUCT_KEYS = ("adduct", "precursortype", "iontype", "ion")
_LEVEL_KEYS = ("mslevel", "spectrumtype", "mstype")
_DASHES = str.maketrans("\u2212\u2013", "--")


class Scan(NamedTuple):
    particle: Particle  # with its m/z as written
    polarity: int  # 1, -1, or 0 if the file does not say
    level: int | None
    profile: bool | None = None


def scans_to_chunks(
    path: str | Path, scans: Iterable[Scan], options: ReadOptions, notes: list[str]
) -> Iterator[Chunk]:
    """A file whose spectra are all of other levels gives no chunk, since another file may have the level."""
    levels = Counter[int | None]()
    particles = _chosen(scans, options.ms_level, levels, notes)
    first = next(particles, None)
    if first is not None or not levels:
        yield from to_chunks(path, chain([] if first is None else [first], particles), options)

    stated = {level: count for level, count in levels.items() if level is not None}
    if options.ms_level is None:
        if len(stated) > 1:
            notes.append(
                f"spectra of several MS levels are read together ({_tally(stated)}); "
                f"choose one, as in ms_level={min(stated)}"
            )
        return
    stated.pop(options.ms_level, None)
    if stated:
        notes.append(f"ms_level={options.ms_level} leaves out spectra of {path}: {_tally(stated)}")
    if levels[None]:
        notes.append(f"{levels[None]:,} spectra state no MS level, and are read whatever ms_level is")


def _tally(levels: Mapping[int, int]) -> str:
    return ", ".join(f"{count:,} of MS{level}" for level, count in sorted(levels.items()))


def _chosen(
    scans: Iterable[Scan], wanted: int | None, levels: Counter[int | None], notes: list[str]
) -> Iterator[Particle]:
    n_assumed = n_profiles = n_like_profiles = 0
    for particle, polarity, level, profile in scans:
        levels[level] += 1
        if wanted is not None and level not in (None, wanted):
            continue
        n_assumed += not polarity and len(particle.mz) > 0 and particle.mz.min() > 0
        n_profiles += bool(profile)
        n_like_profiles += profile is None and _looks_like_profile(particle)
        yield particle._replace(mz=-np.abs(particle.mz)) if polarity < 0 else particle
    if n_assumed:
        notes.append(f"{n_assumed:,} spectra state no polarity, and are read as positive")
    for count, verb in ((n_profiles, "are"), (n_like_profiles, "look like")):
        if count:
            notes.append(
                f"{count:,} spectra {verb} profile scans, whose points are added up in each bin as if they "
                "were peaks; to pick peaks first, use the peakPicking filter of ProteoWizard's msconvert"
            )


def _looks_like_profile(particle: Particle) -> bool:
    """Its points lie close together, and rise and fall smoothly. Of unrelated peaks, a third are summits."""
    mz, values = particle.mz, particle.values
    if len(mz) < 10:
        return False
    with np.errstate(all="ignore"):
        if np.count_nonzero(np.abs(mz[1:] - mz[:-1]) < 0.15) < 0.75 * len(mz):
            return False
    summits = (values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:])
    return bool(np.count_nonzero(summits) < 0.25 * len(mz))


@lru_cache(256)
def _letters(key: str) -> str:
    return re.sub("[^a-z]", "", key.lower())


def _values(params: Mapping[str, str], keys: tuple[str, ...]) -> list[str]:
    """In the order of `keys`, however the file spells them."""
    found = [(keys.index(name), value) for key, value in params.items() if (name := _letters(key)) in keys]
    return [value.lower().translate(_DASHES).strip("\"' ") for _, value in sorted(found)]


def level_of(params: Mapping[str, str]) -> int | None:
    """The MS level that a spectrum's parameters state."""
    for value in _values(params, _LEVEL_KEYS):
        if match := re.fullmatch(r"(?:ms ?)?([1-9]\d?)(?:[.,]0+)?", value):
            return int(match[1])
        if re.fullmatch("ms(/?ms)*", value):
            return value.count("ms")
    return None


def polarity_of(params: Mapping[str, str]) -> int:
    """1, -1, or 0 if the parameters do not say."""
    for value in _values(params, _MODE_KEYS):
        if re.search(r"^-|-$|^n$|\bn[eé]g", value) and not value.startswith(("p", "+")):
            return -1
        if re.search(r"^[p+]|\+$|\bpos", value):
            return 1
    charge = (params.get("charge") or "".join(params.get("pepmass", "").split()[2:])).translate(_DASHES)
    # Some writers put a plus after every charge, and some write a negative mode's unknown charge as -0.
    charge = re.sub(r"(?<![\d.+])(- ?[\d.]+) ?\+", r"\1", charge)
    if "-" in charge and "+" not in charge and re.search(r"\d", charge):
        return -1
    is_charged = bool(re.search("[1-9]", charge))
    if not (is_charged and "+" in charge):
        for value in _values(params, _ADDUCT_KEYS):
            if match := re.search(r"\]\d?([-+])[\d*.]?$", value):
                return -1 if match[1] == "-" else 1
    return int(is_charged)
