"""Writing a run's report files."""

from collections.abc import Sequence
from pathlib import Path

from valuation.report.answers import answer
from valuation.report.content import Content, gather
from valuation.report.csv_files import write_csv_files
from valuation.report.page import render_page
from valuation.report.workbook import render_workbook
from valuation.store.stored_run import StoredRun

PAGE_FILE = "report.html"
WORKBOOK_FILE = "report.xlsx"
CSV_FOLDER = "tables"


def write_reports(run: StoredRun, folder: Path | None = None, by: Sequence[str] = ()) -> Content:
    """Write report.html, report.xlsx and tables/*.csv in `folder`, by default the run's own.

    `by` adds exposures by further columns of the book. The CSV files of an earlier report are removed, so `folder`
    should be a staging, which holds nothing of the user's.
    """
    folder = run.folder if folder is None else folder
    content = gather(run, by)
    answers = answer(content)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / PAGE_FILE).write_text(render_page(content, answers), encoding="utf-8")
    (folder / WORKBOOK_FILE).write_bytes(render_workbook(content, answers))
    for earlier in (folder / CSV_FOLDER).glob("*.csv"):
        earlier.unlink()
    write_csv_files(content.tables.values(), folder / CSV_FOLDER)
    return content
