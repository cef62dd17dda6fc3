"""The notebooks run from top to bottom, with short chains."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
MARKS = {"first-fit": pytest.mark.arviz}
pytestmark = pytest.mark.long


@pytest.mark.parametrize(
    "path", [pytest.param(p, id=p.stem, marks=MARKS.get(p.stem, ())) for p in NOTEBOOKS]
)
def test_it_is_stored_without_outputs_and_runs(path, tmp_path, monkeypatch, request):
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)
    if path.stem == "tehran":
        workbook = request.getfixturevalue("shared_data") / "Residential-Building-Data-Set.xlsx"
        monkeypatch.setenv("TEHRAN_WORKBOOK", str(workbook))
    if path.stem == "riboflavin":
        monkeypatch.setenv("DPM_SHRINK_DATA", str(request.getfixturevalue("shared_data")))
    monkeypatch.setenv("DPM_SHRINK_SHORT", "1")
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
