"""Which problems each scale of notebook 03 runs, and what stands in for missing files."""

from collections.abc import Sequence

from ipmlib.problems.downloads import manifest, why_unavailable
from ipmlib.studies.continued.cases import available, collection

_GIANTS = ["kra30a", "kra30b", "ste36a", "ste36b", "ste36c"]
_DEAR = ["pds-20", "els19", "scr20", "rou20"]
_SLOW = ["dfl001", "ken-18", "pds-10", "cre-b", "cre-d", "osa-30", "co9", "cq9"]
_SLOW += ["chr22b", "chr25a", "scr15"]
_MIDDLING = ["ken-13", "pds-06", "pilot87", "osa-14", "ge", "nl", "maros-r7", "stocfor3"]
_SLOW_TO_ORDER = ["pds-20", *_GIANTS]


class Selection:
    """Lists of problems. Unless ``real``, generated programs replace those of Table 3.1."""

    def __init__(self, listed: Sequence[str], scale: str, giants: Sequence[str]) -> None:
        if unknown := set(giants) - {*_GIANTS, ""}:
            raise ValueError(f"giants must be among {', '.join(_GIANTS)}, not {', '.join(unknown)}")
        netlib = [name for name, row in manifest("lp").items() if row["collection"] == "netlib"]
        others = [name for name in netlib if name not in listed]
        self._scale, paper = scale, scale == "paper"
        found, held_out = self.at_hand(listed), self.at_hand(others)
        usual = [name for name in found if name not in _DEAR + _GIANTS]
        self.real, self.real_held_out = bool(usual), bool(held_out)
        usual = usual or _generated([6, 8, 10])

        self.sized = found if self.real else usual
        self.roughly_ordered = [name for name in _SLOW_TO_ORDER if name in found and not paper]
        self.problems = usual + [name for name in _DEAR if paper and name in found]
        self.light = [name for name in usual if name not in _SLOW + ([] if paper else _MIDDLING)]
        self.giants = [name for name in giants if paper and name in found]
        self.held_out = held_out or _generated([4, 5, 7, 9, 11])

        self.absent = "Generated programs stand in for the published ones"
        if self.real:
            self.absent = f"We have no file for {len(listed) - len(found)} problems"
        self.shortage = ""
        missing = [n for n in [*listed, *others] if collection(n) and n not in found + held_out]
        if missing and scale != "quick":
            why = why_unavailable(str(collection(missing[0])), missing[0])
            self.shortage = (
                f"{len(missing)} problem files are missing ({missing[0]}: {why}). "
                "Where a whole set is missing, generated programs replace it."
            )

    def at_hand(self, names: Sequence[str]) -> list[str]:
        """Those whose files we have. The quick scale downloads none."""
        return [name for name in names if self._scale != "quick" and available(name)]


def _generated(sizes: list[int]) -> list[str]:
    multiples = {"staircase": 3, "flow": 5, "mixed": 20, "assignment": 1}
    return [f"{family} {k * size}" for family, k in multiples.items() for size in sizes]
