"""The ions that mass scales are aligned to.

The lists are model-written, from the ions that laser ablation of ambient particles usually gives, and no
expert has checked them. Results and stores are aligned with them again later, so they must not change.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

# Log odds against an ion at some other whole mass.
_MAJOR, _MINOR, _UNLIKELY = 3.5, 2.0, -2.0

_FORMULAS = {
    (+1, _MAJOR): "C C2 C3 C4 C5 Na Al K Ca Fe C2H3 C3H C2H3O",
    (+1, _MINOR): "Li CH3 NH4 Mg C2H5 NO C3H2 41K Na2 C4H2 V 54Fe C4H7 CaOH C3H8N C3H9N C5H Na2O Na2OH "
    "C6H5 Na2Cl Na237Cl C6 C7 C8 C9 C10 C11 C12 Ba BaO Na3SO4 K3SO4 "
    "C14H10 C16H10 C18H12 C20H12 C22H12 206Pb 207Pb Pb",
    (-1, _MAJOR): "C2 CN Cl CNO NO2 NO3 HSO4",
    (-1, _MINOR): "H C O OH F Na C2H S C3 37Cl C2H3O HCO2 C4 C4H C3N C2H3O2 C5 PO2 C3H3O2 C6 C3H5O2 SiO3 PO3 "
    "SO3 HSO3 C7 NaCl2 NaCl37Cl SO4 H34SO4 C8 C9 HN2O6 NaN2O6 H3S2O8",
}
# No element or stable fragment gives an ion of these masses, or only a rare one.
_GAPS = {+1: (2, 3, 4, 5, 8, 9, 20, 21, 22), -1: (2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 20, 21, 22)}

_ATOMS = {
    **{"H": 1.008, "Li": 7.016, "C": 12.0, "N": 14.003, "O": 15.995, "F": 18.998, "Na": 22.99, "Mg": 23.985},
    **{"Al": 26.982, "Si": 27.977, "P": 30.974, "S": 31.972, "Cl": 34.969, "K": 38.964, "Ca": 39.963},
    **{"V": 50.944, "Fe": 55.935, "Ba": 137.905, "Pb": 207.977},
    **{"34S": 33.968, "37Cl": 36.966, "41K": 40.962, "54Fe": 53.94, "206Pb": 205.974, "207Pb": 206.976},
}
_ATOM = re.compile(rf"({'|'.join(sorted(_ATOMS, key=len, reverse=True))})(\d*?)(?={'|'.join(_ATOMS)}|$)")


def expected_ions(sign: int, highest: int, chosen: Sequence[float] | None) -> list[tuple[float, float]]:
    """The mass and the log odds of each ion of one polarity. `chosen` replaces the built-in ones."""
    if chosen is not None:
        listed = [(abs(mz), _MAJOR) for mz in chosen if mz * sign > 0]
    else:
        listed = [(float(mass), _UNLIKELY) for mass in _GAPS[sign]]
        for odds in (_MAJOR, _MINOR):
            listed += [(mass_of(formula), odds) for formula in _FORMULAS[sign, odds].split()]
    taken = {round(mass) for mass, _ in listed}
    return listed + [(float(mass), 0.0) for mass in range(1, highest + 1) if mass not in taken]


def mass_of(formula: str) -> float:
    """Added up in whole thousandths, since `sum` rounds differently from one Python to another."""
    return sum(round(1000 * _ATOMS[atom]) * int(n or 1) for atom, n in _ATOM.findall(formula)) / 1000
