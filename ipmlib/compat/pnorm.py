"""What released copies of notebooks 01 and 02 import."""

from typing import Any

import pandas as pd

from ipmlib.problems.downloads import why_unavailable
from ipmlib.studies.pnorm import tables
from ipmlib.workbook.book import Workbook


def compare(book: Workbook, item: str, title: str, runs: pd.DataFrame, **options: Any) -> Any:
    """By p and method, with the headings that a book without declared columns lacks."""
    options["keys"] = [*options.get("keys", []), "p", "method"]
    options["labels"] = tables.LABELS | tables.NAMES | options.get("labels", {})
    options["formats"] = {"time_s": ".4f", "excess": ".2%"} | options.get("formats", {})
    options["volatile"] = ["time_s", *options.get("volatile", [])]
    return tables.compare(book, item, title, runs, **options)


def unless_our_gncs_differs(holds: object) -> str:
    return "yes" if holds else "untested"


def prime_rate(book: Workbook) -> str:
    """These notebooks read the rate outside their cases too, so the archive cannot stand in."""
    if book.scale == "quick":
        book.say("*The quick scale downloads nothing: it rebuilds the rate from its changes.*")
    elif why := why_unavailable("rates", "prime_rate"):
        book.stand_in(
            f"The daily prime rate is missing ({why}), so it is rebuilt from its changes."
        )
    else:
        return "prime"
    return "prime_from_changes"
