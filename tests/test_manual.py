"""Every `sh` and `python` block of the manual runs, in order, in an empty folder for each page."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import valuation

ROOT = Path(__file__).parents[1]
PAGES = sorted((ROOT / "docs").rglob("*.md"))


def blocks(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("GMWB_DB", raising=False)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    names = {}
    for language, code in blocks(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        else:
            shell = subprocess.run(["bash", "-e", "-c", code], capture_output=True, text=True, check=False)
            assert shell.returncode == 0, code + shell.stderr


@pytest.mark.parametrize("page", [ROOT / "README.md", *PAGES], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, heading in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target
        if heading:
            titles = re.findall(r"^#+ (.*)", (page.parent / target).read_text(encoding="utf-8"), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]


def test_the_readme_lists_every_page_and_the_manual_every_public_name():
    readme, api = ((ROOT / name).read_text(encoding="utf-8") for name in ("README.md", "docs/reference/python.md"))
    assert [page.name for page in PAGES if page.relative_to(ROOT).as_posix() not in readme] == []
    assert [name for name in valuation.__all__ if f"`{name}`" not in api] == []
