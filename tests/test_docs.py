"""Runs the examples in the README and the docs: each page's blocks in order, in one scratch folder."""

import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import obspy
import pandas as pd
import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *ROOT.glob("station_lists/*.md")]
TUTORIAL = ROOT / "docs/tutorial.md"
BLOCK = re.compile(r"(<!-- not run: [^\n]+ -->\n)?^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


def name(page):
    return page.relative_to(ROOT).as_posix()


def examples(page):
    return [
        (kind, code)
        for skip, kind, code in BLOCK.findall(page.read_text())
        if kind in ("python", "sh") and not skip
    ]


def run(page, folder):
    shell = f'scusum() {{ {shlex.quote(sys.executable)} -m obspy_scusum "$@"; }}\n'
    shell += f'python() {{ {shlex.quote(sys.executable)} "$@"; }}\n'
    script = "import subprocess\n" + "\n".join(
        code if kind == "python" else f"subprocess.run(['bash', '-euc', {shell + code!r}], check=True)"
        for kind, code in examples(page)
    )
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=folder,
        env=os.environ | {"MPLBACKEND": "agg"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page) and page != TUTORIAL], ids=name)
def test_examples_run(page, tmp_path):
    run(page, tmp_path)


def test_the_tutorial_ends_in_a_reviewed_and_located_catalogue(tmp_path):
    run(TUTORIAL, tmp_path)
    origins = [event.preferred_origin() for event in obspy.read_events(tmp_path / "reviewed.xml")]
    assert [origin.evaluation_status for origin in origins] == ["confirmed"] * 3
    assert [origin.evaluation_mode for origin in origins] == ["automatic", "manual", "automatic"]
    for origin in origins:  # ObsPy's test data has a NonLinLoc solution for a like event
        assert (origin.latitude, origin.longitude) == pytest.approx((48.047, 11.646), abs=0.01)
        assert origin.depth == pytest.approx(4600, abs=1000)
    assert len(pd.read_csv(tmp_path / "events.csv")) == 4


def test_the_api_reference_is_current():
    made = runpy.run_path(str(ROOT / "docs/make_api.py"))["page"]()
    assert (ROOT / "docs/api.md").read_text().splitlines() == made.splitlines(), "run `make api`"


def test_the_index_lists_every_page():
    listed = {target for target, _ in links(ROOT / "docs/README.md")}
    assert {page.name for page in ROOT.glob("docs/*.md")} - listed == {"README.md"}


def links(page):
    return re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text()))


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CONTRIBUTING.md"], ids=name)
def test_links_lead_somewhere(page):
    targets = [(page.parent / target if target else page, anchor) for target, anchor in links(page)]
    assert [path for path, _ in targets if not path.exists()] == []
    assert [(path.name, anchor) for path, anchor in targets if anchor and anchor not in anchors(path)] == []
