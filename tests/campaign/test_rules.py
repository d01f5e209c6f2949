"""The built-in rules, each on a made-up spectrum of its own and on what could be mistaken for it."""

import numpy as np
import pytest

from fasc_gpu.campaign.means import MeanBlock, mean_scope
from fasc_gpu.campaign.query import compile_query
from fasc_gpu.campaign.rules import BUILT_IN, read_rules
from fasc_gpu.sources.axis import parse_axis

RULES = read_rules(BUILT_IN)
MZ = parse_axis("1:300,-1:-300")
ORGANIC = "12:3 27:15 29:6 37:8 39:12 43:14 50:5 51:8 63:5 77:3"
TYPES = [
    ("V-rich", "51:50 67:35 56:5 58:5 60:2 -97:1"),
    ("Zn-rich", "64:20 66:11 68:8 23:20 39:40 41:3"),
    ("Fe-rich", "56:60 54:4 39:20 23:10"),
    ("Fe-rich", "56:60 54:12 57:4"),  # saturated
    ("Dust", "27:40 7:2 23:10 39:25 41:2 40:8 56:10 54:1"),
    ("Dust", "39:70 41:5 23:20 -60:20 -76:30 -46:50"),
    ("Ca-rich", "40:50 56:15 57:15 96:6 112:3"),
    ("Sea salt", "23:70 39:8 81:9 83:3 -35:3 -37:1"),
    ("Sea salt", "23:70 39:8 62:8 63:6 108:4 -46:4 -62:6"),
    ("Sea salt", "24:50 25:6 26:7 23:20 -35:3 -37:1"),
    ("Sea salt", "-35:45 -37:15 -93:20 -95:13"),
    ("Sea salt", "-35:10 -129:20 -131:22 -133:9"),
    ("ECOC", f"{ORGANIC} 36:25 24:5 48:10 60:8"),
    ("EC", "12:20 24:8 36:35 48:15 60:12 -97:1"),
    ("EC", "39:55 41:4 12:5 36:20 48:6 60:5"),  # Traces of K top it.
    ("EC", "60:8 84:8 108:5 120:9 132:15 144:6 180:6 36:3"),
    ("EC", "-24:30 -36:25 -48:25 -60:12 -72:6 -76:4"),
    ("OC", ORGANIC),
    ("OC", f"{ORGANIC} 51:30 55:5 65:3 67:5 69:3"),  # no V
    ("OC", "202:40 178:8 228:6 252:4 39:10 41:1"),
    ("OC", "59:50 58:6 86:5 39:30 41:2"),
    ("K-rich", "39:80 41:6 23:8 -26:5 -42:3"),
    ("K-rich", "39:60 41:15 40:12 42:3 56:3 113:4 -35:3 -37:1"),  # saturated, with a tail and KOH
    ("Na-rich", "23:70 39:20 41:1 -46:5 -62:5"),
    (None, "51:90 52:5"),  # no VO
    (None, "64:40 66:3 48:40 46:4 47:4"),  # Ti and TiO
    (None, "56:90 57:5"),  # no isotope of Fe
    (None, "40:85 42:6"),  # K that has drifted
    (None, "24:79 25:10 26:11"),  # Mg
    (None, "27:90"),
    (None, "39:90"),
    (None, "63:69 65:31"),  # Cu
    (None, "58:60 60:23 59:10"),  # Ni and Co
    (None, "-36:75 -38:25"),  # chloride that has drifted
    (None, "-46:30 -62:40 -97:30"),  # a coating says nothing of the core
    (None, " ".join(f"{mz:g}:1" for mz in MZ)),
    (None, ""),
]
TAGS = [
    ("lead", "39:95 206:1 207:1 208:2", "39:95 " + " ".join(f"{mz}:1" for mz in range(200, 215))),
    ("lead", "206:30 207:28 208:35", "202:50 206:8 207:1 208:1"),
    ("lead", "39:90 205:2 206:2 207:5", "39:90 205:3 206:3 207:3"),
    ("lead", "39:90 207:2 208:2 209:5", "39:90 209:10"),
    ("nitrate", "-46:10 -62:10 -97:80", "46:50 62:50"),
    ("sulfate", "-97:20 -62:80", "-63:30 -79:60 -97:8"),
    ("sulfate", "-80:10 -97:30 -93:10", "-93:55 -95:36 -97:6"),
    ("ammonium", "18:3 43:97", "-18:50 39:50"),
    ("oxalate", "-89:4 -97:96", "-88:60 -89:4"),
    ("amine", "59:10 39:90", "58:20 60:8 59:2 56:60"),
    ("amine", "86:10 39:90", "86:10 87:7 88:83"),
    ("PAH", "178:2 202:5 228:2 39:90", "198:10 199:17 200:23 201:13 202:30 204:7"),
]


def met(rule, lines, mz=MZ):
    spectra = np.zeros((len(lines), len(mz)))
    for spectrum, peaks in zip(spectra, lines, strict=True):
        for peak in peaks.split():
            mass, area = map(float, peak.split(":"))
            spectrum[mz == mass] += area
        for side in (mz > 0, mz < 0):
            spectrum[side] /= spectrum[side].sum() or 1
    return compile_query(rule.when, mean_scope(mz, None, len(mz)))(MeanBlock(spectra)).tolist()


def first_rules(lines, mz=MZ):
    by_line = zip(*(met(rule, lines, mz) for rule in RULES.types), strict=True)
    return [RULES.types[found.index(True)] if any(found) else None for found in by_line]


def test_each_spectrum_gets_its_type_and_each_rule_is_used():
    rules = first_rules([peaks for _, peaks in TYPES])
    assert [(rule and rule.name, peaks) for rule, (_, peaks) in zip(rules, TYPES, strict=True)] == TYPES
    assert set(rules) == {*RULES.types, None}


@pytest.mark.parametrize(
    ("name", "peaks", "axis"),
    [
        ("Sea salt", "23:70 81:9 83:3", "1:90"),
        ("K-rich", "39:9 41:1", "1:41"),
        ("EC", "-24:1 -36:1 -48:1", "-1:-50"),
    ],
)
def test_a_short_axis_of_one_polarity_is_enough(name, peaks, axis):
    assert first_rules([peaks], parse_axis(axis))[0].name == name


@pytest.mark.parametrize(("name", "present", "pitfall"), TAGS)
def test_a_tag_and_its_pitfall(name, present, pitfall):
    (rule,) = (rule for rule in RULES.tags if rule.name == name)
    assert met(rule, [present, pitfall, ""]) == [True, False, False]


def test_every_rule_gives_its_evidence_and_the_file_its_origin():
    assert {rule.name for rule in RULES.tags} == {name for name, *_ in TAGS}
    assert all(rule.about.endswith(".") for rule in [*RULES.types, *RULES.tags])
    assert "model-written" in RULES.text
