"""Finding an event on the page: by key, by pointer, by what a CSV says of it, and in a comparison."""

import csv
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support.browser import DESKTOP, PHONE, boxes, chromium, visit
from support.reports import GEOMETRY, located, night, regional, snippet, stamp, words

from obspy_scusum.events.detection import event_id
from obspy_scusum.report import write_report
from obspy_scusum.results.formats.export import write_events

LARGE = located(3600.123, 90, 5.8, (-17.1, 179.95, 5.0))  # as far from XX.S1 as from XX.S2
SMALL = [located(7200 + 600 * k, 9, 0.5, (-17.1 + 0.0001 * k, 179.95, 5.0)) for k in range(3)]
OTHER = located(20_000, 9, 1.0, (-17.0, 179.85, 9.0))
OTHER = replace(
    OTHER,
    flags=("two_solutions", "large_residuals"),
    origin=OTHER.origin._replace(major_error_km=3.0, minor_error_km=1.0, major_azimuth_deg=90.0),
)
EVENTS = [LARGE, *SMALL, OTHER]


def by_stalta(event):
    return replace(event, method="stalta", event_id=event_id("stalta", event.time))


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as running:
        yield running


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """STA/LTA finds the large event, triggers again on its later waves, and finds one event of its own."""
    late = tuple(pick._replace(phase="P") for pick in LARGE.phases if pick.phase == "S")
    again = by_stalta(replace(located(3602.2, 5, 6.0), phases=late))
    others = [by_stalta(LARGE), again, by_stalta(regional(30_000))]
    known = {"time": stamp([3600, 7200, 40_000]), "magnitude": [5.8, 0.4, 2.5]}
    reference = pd.DataFrame(known | {"id": [f"smi:agency.example/event/2024abcd{k}" for k in range(3)]})
    arguments = night([*EVENTS, *others]) | {"snippets": {e.event_id: snippet(e) for e in EVENTS}}
    path = tmp_path_factory.mktemp("report") / "compared.html"
    write_report(path, **arguments, geometry=GEOMETRY, reference=reference)
    return path


def find(browser, selector):
    return browser.find_element("css selector", selector)


def chosen(browser):
    return find(browser, "#table [aria-current]").get_dom_attribute("data-ids").split()[0]


@pytest.mark.parametrize("control", ["#kind", "#gain", "#even"])
def test_the_arrows_step_and_leave_alone_the_control_that_was_used_last(browser, page, control):
    visit(browser, page, DESKTOP)
    before = find(browser, control).get_property("value")
    find(browser, control).send_keys("\ue014\ue014\ue012")  # right, right, left
    assert chosen(browser) == SMALL[0].event_id and find(browser, control).get_property("value") == before


def test_the_middle_of_a_large_dot_opens_the_large_event(browser, page):
    from selenium.webdriver import ActionChains

    visit(browser, page, DESKTOP)
    for chart in ("#map", "#close-up", "#west-east"):
        find(browser, f'{chart} [data-row="5"]').click()
        assert chosen(browser) == OTHER.event_id
        ActionChains(browser).move_to_element(find(browser, f'{chart} [data-row="0"]')).click().perform()
        assert chosen(browser) == LARGE.event_id


@pytest.mark.parametrize("column", ["event_id", "time", "origin_time"])
def test_what_is_copied_from_the_csv_finds_its_event(browser, page, tmp_path, column):
    write_events(EVENTS, tmp_path / "events.csv")
    visit(browser, page, DESKTOP)
    find(browser, "option[value=doubtful]").click()
    for row in csv.DictReader((tmp_path / "events.csv").read_text().splitlines()):
        find(browser, "#search").clear()
        find(browser, "#search").send_keys(row[column], "\n")
        assert chosen(browser) == row["event_id"] and find(browser, "#shown").text == "1 of 1 shown."


def test_no_column_is_out_of_sight(browser, page):
    visit(browser, page, DESKTOP)
    find(browser, "#kind option[value='']").click()
    cells = boxes(browser, "#table th, #table td")
    assert len(cells) > 15 * 8 and cells[:, 2].max() <= boxes(browser, "#rows")[0, 2] + 1
    assert "event/2024abcd0" in find(browser, "#table").text


def test_a_comparison_names_what_was_missed_and_has_one_count_of_new(browser, page):
    text = words(page)
    assert "2 of the reference&#39;s 3, and 3 new missed 2024-03-01 21:06:40 (M 2.5)" in text
    assert "Of those, repeats of an event 0 1 Of those, new events 3 1" in text
    assert "STA/LTA has 3, and adds 1 to these, besides 1 repeat" in text
    visit(browser, page, DESKTOP)
    missed = [row.text for row in browser.find_elements("css selector", "#missed tbody tr")]
    assert ["both" in row for row in missed] == [True, False] and "0.40 STA/LTA" in missed[1]
    for choice, count in (("new", 3), ("other-new", 1), ("repeat", 1)):
        find(browser, f"option[value={choice}]").click()
        assert find(browser, "#shown").text == f"{count} of {count} shown."
    assert LARGE.event_id in find(browser, "#table tbody").text
    find(browser, "#kind option[value='']").click()
    assert len(boxes(browser, "#table tbody tr")) - 1 == len(boxes(browser, "#sizes .event")) == 6


def test_on_a_phone_the_steps_are_large_and_stay_put_and_back_closes_the_viewer(browser, page):
    visit(browser, page, PHONE)
    find(browser, "#largest").click()
    first = boxes(browser, "#previous, #next")
    assert (first[:, 2:] - first[:, :2] >= 44).all() and first[:, 3].max() <= PHONE[1]
    for _ in range(4):
        find(browser, "#next").click()
        assert (boxes(browser, "#previous, #next") == first).all()
    assert chosen(browser) == OTHER.event_id
    browser.back()
    assert browser.current_url == page.as_uri() and not find(browser, "#viewer").is_displayed()


def test_traces_at_one_distance_lie_apart_and_each_is_labelled_with_it(browser, page):
    visit(browser, page, DESKTOP)
    traces = boxes(browser, "#section .trace")
    assert np.diff(traces[:, [1, 3]].mean(axis=1)).min() > 0.6 * (traces[:, 3] - traces[:, 1]).max()
    labels = [tick.text for tick in browser.find_elements("css selector", "#section .y.tick")]
    assert labels == ["12.3", "12.3", "19.4", "19.4"]


def test_the_ellipse_is_to_scale_and_names_stay_on_the_map(browser, tmp_path):
    write_report(tmp_path / "r.html", **night([OTHER]), geometry=GEOMETRY)
    visit(browser, tmp_path / "r.html", DESKTOP)
    pixels_per_km = np.ptp(boxes(browser, "#map .station")[:, 0]) / (0.3 * 106.3)
    ((left, top, right, bottom),) = boxes(browser, "#map .errors.chosen ellipse")
    assert np.array([right - left, bottom - top]) / pixels_per_km == pytest.approx([6, 2], abs=0.2)
    names, (border,) = boxes(browser, "#map .name"), boxes(browser, "#map .border")
    assert "S3" in find(browser, "#map").text
    assert (names[:, :2] >= border[:2]).all() and (names[:, 2:] <= border[2:]).all()
