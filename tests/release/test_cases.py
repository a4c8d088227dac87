"""Cases that the release stored are reused whole, and never taken for today's."""

import json
import shutil
from pathlib import Path

import pytest

from ipmlib.workbook import grid

CASES = Path(__file__).with_name("cases")


@pytest.fixture
def nothing_runs(monkeypatch):
    def refuse(*_):
        raise LookupError("a case was run")

    monkeypatch.setattr(grid.pool, "locally", refuse)


@pytest.mark.parametrize("name", sorted(folder.name for folder in CASES.iterdir()))
def test_the_archive_reuses_every_row(name, case_functions, tmp_path, nothing_runs):
    shutil.copytree(CASES / name, tmp_path / name)
    for path in (tmp_path / name).glob("*/*.json"):
        stored = json.loads(path.read_bytes())
        budgets = {"seconds": stored["budgets"]["time"], "memory_gb": stored["budgets"]["memory"]}
        arguments = case_functions[name], [stored["case"]], tmp_path
        table = grid.run_grid(*arguments, archive=True, **budgets)
        assert json.dumps(table.to_dict("records")) == json.dumps([stored["case"] | stored["row"]])
        assert table.attrs["older"] == [{}]
    with pytest.raises(LookupError):
        grid.run_grid(*arguments, **budgets)
