"""The report's content, and its behaviour in a browser."""

import re

import numpy as np
import pandas as pd
import pytest
from support.browser import DESKTOP, PHONE, chromium, visit
from support.fdsn_server import FaultyServer
from support.reports import MARKUP, detection, night, stamp
from support.synthetic import T0

from obspy_scusum.report import sections, write_report

STATUSES = ("done",) * 20 + ("failed", "failed", "no data", "pending")
ROWS = """return [...document.querySelectorAll('#table tbody tr')]
    .map(row => [...row.cells].map(cell => cell.textContent.trim()))"""


def text_of(path, **arguments):
    write_report(path, **arguments)
    return " ".join(re.sub(r"<(style|script)>.*?</\1>|<[^>]*>", " ", path.read_text(), flags=re.S).split())


@pytest.mark.parametrize("statuses", [(), ("failed", "no data"), ("pending",)])
def test_no_data_never_reads_as_no_events(tmp_path, statuses):
    text = text_of(tmp_path / "r.html", **night([], statuses), reference=pd.DataFrame({"time": stamp([5])}))
    assert "No data was searched" in text and "No event" not in text and "0 events" not in text


def test_a_quiet_night(tmp_path):
    text = text_of(tmp_path / "r.html", **night([]))
    assert "Searched 24 h of 24 h (100%)" in text and "No event reached the threshold" in text
    assert "XX.S3 (25%)" in text


def test_reference_events_count_only_where_the_scan_could_look(tmp_path):
    arguments = night([detection(100)], ("done", "failed", "partial", "partial"))
    arguments["availability"].loc[12:13, "fraction"] = 0  # two stations are left in the last chunk
    reference = pd.DataFrame({"time": stamp([99, 4000, 8000, 12_000])})
    text = text_of(tmp_path / "r.html", **arguments, reference=reference)
    assert "Searched 2 h of 4 h" in text and "Recall 0.50" in text and "Not counted: 2" in text


def test_a_chunk_that_is_half_empty_counts_for_half(tmp_path):
    arguments = night([], ("done",) * 4)
    arguments["availability"].loc[:2, "fraction"] = 0.5
    text = text_of(tmp_path / "r.html", **arguments, reference=pd.DataFrame({"time": stamp([99])}))
    assert "Searched 3.5 h of 4 h (87.5%)" in text and "only partly live: 1" in text


def test_the_command_reports_a_scan_against_an_event_service(cli, stream, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = "".join(f"XX,S{k},{45 + k / 100},7\n" for k in range(6))
    (tmp_path / "stations.csv").write_text("network,station,latitude,longitude\n" + rows)
    events = [(f"ev{seconds}", T0 + seconds - 1, 45, 7, 6, 1.5) for seconds in (40, 120, 280)]
    with FaultyServer(stream, events=events) as server:
        source = ("--fdsn", server.url, "--stations", "stations.csv", "--start", T0, "--end", T0 + 300)
        cli("scan", *source, "--store", "s.sqlite", "--with-stalta", "--workers", 1)
        status, _, _ = cli(
            "report", "s.sqlite", "--out", "r.html", "--reference", server.url, "--start", T0 + 60
        )
    html = (tmp_path / "r.html").read_text()
    assert status == 0 and "<figure" in html and "ev280" in html and "ev40<" not in html
    assert re.findall(r'data-kind="both (\w+)"', html) == ["new", "known", "new", "new", "new"]
    assert cli("report", "s.sqlite", "--out", "s.sqlite")[0] == 2
    status, _, err = cli("report", "absent.sqlite", "--out", "r.html")
    assert status != 0 and "absent.sqlite" in err and (tmp_path / "r.html").read_text() == html


def test_a_table_that_is_cut_keeps_the_strongest_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(sections, "MAX_EVENTS", 2)
    text = text_of(tmp_path / "r.html", **night([detection(60 * k, s) for k, s in enumerate((71, 6.5, 83))]))
    assert "Only the 2 strongest of 3" in text and "71.00" in text and "83.00" in text and "6.50" not in text


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as running:
        yield running


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """5,000 events, of which every second is known and every fifth also STA/LTA's."""
    times, scores = 20 + 14 * np.arange(5000), 5 + np.random.default_rng(0).permutation(5000) / 25
    found = [detection(t, s) for t, s in zip(times.tolist(), scores.tolist(), strict=True)]
    found += [detection(t + 0.5, 4, "stalta") for t in times[::5].tolist()]
    reference = pd.DataFrame(
        {"time": stamp(times[::2] - 2), "magnitude": scores[::2] / 50 - 1, "id": "<u>id"}
    )
    path = tmp_path_factory.mktemp("report") / "night.html"
    write_report(path, **night(found, STATUSES), reference=reference)
    return path


@pytest.mark.parametrize("size", [DESKTOP, PHONE])
def test_the_page_fits_works_offline_and_keeps_text_as_text(browser, page, size):
    visit(browser, page, size)
    run = browser.execute_script
    assert run("return document.documentElement.scrollWidth") <= size[0]
    assert run("return [...document.querySelectorAll('section')].map(s => s.id)")[:2] == [
        "coverage",
        "timeline",
    ]
    verdict = browser.find_element("css selector", ".verdict")
    assert "20 h of 24 h" in verdict.text and "2 chunks failed" in verdict.text
    assert verdict.rect["y"] + verdict.rect["height"] < size[1]
    widths = run("return [...document.images].map(i => i.naturalWidth)")
    assert len(widths) == 6 and min(widths) > 0 and (max(widths) < 700) == (size == PHONE)
    assert run("return performance.getEntriesByType('resource').length") == 0
    assert browser.get_log("browser") == []
    assert browser.title == "Night <i>one</i>" and not browser.find_elements(
        "css selector", "b, i, u, td img"
    )
    text = browser.find_element("tag name", "body").get_property("textContent")
    assert all(given in text for given in (MARKUP, "said <b>no</b>", "<b>C1", "<u>id"))


@pytest.mark.parametrize("size", [DESKTOP, PHONE])
def test_the_table_sorts_filters_and_pages(browser, page, size):
    def click(selector):
        browser.find_element("css selector", selector).click()
        return browser.execute_script(ROWS)

    def shown():
        return browser.find_element("id", "shown").text

    visit(browser, page, size)
    assert shown() == "100 of 5,000 shown."
    assert [row[2] for row in click("#table th:nth-child(3) button")[:2]] == ["204.96", "204.92"]
    target = browser.find_element("css selector", "#table tbody a").get_dom_attribute("href")
    assert "score 205.0" in browser.find_element("css selector", target).text
    assert click("#table th:nth-child(3) button")[0][2] == "5.00"
    for _ in range(2):  # blanks stay last
        assert all(row[3] for row in click("#table th:nth-child(4) button"))
    assert {row[1] for row in click("option[value=new]")} == {"new"} and shown() == "100 of 2,500 shown."
    assert len(click("#more")) == 400
    click("option[value=both]")
    assert shown() == "100 of 1,000 shown."
    browser.find_element("id", "search").send_keys("03-01 10:02:40")
    assert shown() == "1 of 1 shown."
