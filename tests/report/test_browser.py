"""The report in a browser."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support.browser import DESKTOP, PHONE, chromium, visit
from support.located import MODEL, inventory, quake
from support.reports import GEOMETRY, MARKUP, detection, located, night, snippet, stamp

from obspy_scusum import detect
from obspy_scusum.events.flags import MEANINGS
from obspy_scusum.report import write_report

STATUSES = ("done",) * 20 + ("failed", "failed", "no data", "pending")
ROWS = """return [...document.querySelectorAll('#table tbody tr')]
    .map(row => [...row.cells].map(cell => cell.textContent.trim()))"""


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
        "overview",
        "review",
    ]
    assert browser.find_element("css selector", "#answer-count .headline").text == "5,000"
    verdict = browser.find_element("id", "outage")
    assert "4 h went unsearched" in verdict.text and "2 chunks failed" in verdict.text
    assert verdict.rect["y"] + verdict.rect["height"] < size[1]
    widths = run("return [...document.images].map(i => i.naturalWidth)")
    assert len(widths) == 4 and min(widths) > 0 and (max(widths) < 700) == (size == PHONE)
    assert run("return performance.getEntriesByType('resource').length") == 0
    assert browser.get_log("browser") == []
    assert browser.title == "Night <i>one</i>" and not browser.find_elements(
        "css selector", "td b, dd b, i, u, [onerror]"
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
    drawn = values(browser, "#sizes .event", "data-row")
    assert 1000 < len(drawn) < 5000 and values(browser, "#largest", "data-row")[0] in drawn
    assert [row[1] for row in click("#table th:nth-child(2) button")[:2]] == ["204.96", "204.92"]
    assert click("#table th:nth-child(2) button")[0][1] == "5.00"
    for _ in range(2):  # blanks stay last
        assert all(row[2] for row in click("#table th:nth-child(3) button"))
    assert {row[4] for row in click("option[value=new]")} == {"new"} and shown() == "100 of 2,500 shown."
    assert len(click("#more")) == 400
    click("option[value=both]")
    assert shown() == "100 of 1,000 shown."
    browser.find_element("id", "search").send_keys("03-01 10:02:40")
    assert shown() == "1 of 1 shown."


PLACES = [(-17.1, 179.8, 5.0), (-17.2, 179.95, 9.0), (-16.9, -179.9, 12.0), (-17.05, -179.97, 2.0)]


@pytest.fixture(scope="module")
def mapped(tmp_path_factory):
    """Four epicentres across the date line, and an event with none. The fourth has no waveforms."""
    facts = zip((60, 5.5, 9, 20), (1.0, 0.2, 3.4, 2.0), PLACES, strict=True)
    events = [located(3600 * (k + 1), *fact) for k, fact in enumerate(facts)] + [detection(30_000)]
    events[1] = replace(events[1], flags=("low_score",))
    events[4] = replace(events[4], flags=("too_few_picks",))
    snippets = {event.event_id: snippet(event) for event in events if event is not events[3]}
    path = tmp_path_factory.mktemp("report") / "mapped.html"
    write_report(path, **night(events) | {"snippets": snippets}, geometry=GEOMETRY)
    return path


def values(browser, selector, attribute):
    script = "return [...document.querySelectorAll(arguments[0])].map(e => +e.getAttribute(arguments[1]))"
    return browser.execute_script(script, selector, attribute)


def on_axis(browser, chart, axis, pixels):
    """What the chart's own tick labels say of these pixels."""
    ticks = browser.find_elements("css selector", f"{chart} .{axis}.tick")
    labels = [float(tick.text.replace("\N{MINUS SIGN}", "-")) for tick in ticks]
    places = [float(tick.get_dom_attribute(axis)) - 4 * (axis == "y") for tick in ticks]
    return np.polyval(np.polyfit(places, np.unwrap(labels, period=360), 1), pixels)


def test_each_chart_puts_an_event_where_its_axes_say(browser, mapped):
    visit(browser, mapped, DESKTOP)
    for row, ((north, east, depth), magnitude) in enumerate(zip(PLACES, (1.0, 0.2, 3.4, 2.0), strict=True)):
        for chart, axis, value, within in [
            ("#map", "x", east % 360, 0.003),
            ("#close-up", "y", north, 0.003),
            ("#west-east", "x", east % 360, 0.003),
            ("#south-north", "y", depth, 0.1),
        ]:
            pixels = values(browser, f'{chart} [data-row="{row}"]', f"c{axis}")
            assert on_axis(browser, chart, axis, pixels) == pytest.approx([value], abs=within)
        assert on_axis(browser, "#frequencies", "x", values(browser, ".cumulative", "cx"))[
            sorted((1.0, 0.2, 3.4, 2.0)).index(magnitude)
        ] == pytest.approx(magnitude, abs=0.02)
    assert len(browser.find_elements("css selector", "#map .station")) == 4
    assert len(browser.find_elements("css selector", "#map .station.out")) == 1
    assert len(browser.find_elements("css selector", "#sizes .event")) == 5
    browser.find_element("css selector", "option[value=doubtful]").click()
    assert values(browser, "#map .event", "data-row") == [1]
    assert sorted(values(browser, "#sizes .event", "data-row")) == [1, 4]


@pytest.mark.parametrize("size", [DESKTOP, PHONE])
def test_a_click_shows_the_event_s_waveforms_by_distance(browser, mapped, size):
    def find(selector):
        return browser.find_element("css selector", selector)

    def show(selector):
        if find("#close").is_displayed():
            find("#close").click()
        find(selector).click()
        assert (
            0
            <= browser.execute_script("return arguments[0].getBoundingClientRect().top", find("#chosen"))
            < size[1]
        )
        return find("#chosen").text

    visit(browser, mapped, size)
    assert find("#viewer").is_displayed() == (size == DESKTOP)
    assert show("#largest").endswith("13:00:00.00 · ML 3.4")
    assert show('#map [data-row="0"]').endswith("11:00:00.00 · ML 1.0")
    distances = np.hypot(11.07, 10.64 * np.arange(4))
    for phase, late in (("P", 0), ("S", 2)):
        times = 0.3 * np.arange(4) + late
        assert on_axis(browser, "#section", "x", values(browser, f".pick.{phase}", "x1")) == pytest.approx(
            times, abs=0.02
        )
        points = find(f".predicted.{phase}").get_dom_attribute("points").split()
        x, y = np.array([point.split(",") for point in points], float).T
        assert on_axis(browser, "#section", "x", x) == pytest.approx(times - 0.1, abs=0.02)
        assert on_axis(browser, "#section", "y", y) == pytest.approx(distances, abs=0.1)
    assert (
        show("#table tbody tr:nth-child(2) td").endswith("ML 0.2")
        and MEANINGS["low_score"] in find("#facts").text
    )
    assert len(browser.find_elements("css selector", ".trace")) == 4
    find("#next").click()
    find("#next").click()
    assert find("#no-waveforms").is_displayed() and not find("#section").is_displayed()
    show('#sizes [data-row="4"]')
    assert MEANINGS["too_few_picks"] in find("#facts").text
    assert "in order of their picks" in find("#section").text
    assert len(browser.find_elements("css selector", ".pick")) == 4
    assert browser.execute_script("return document.documentElement.scrollWidth") <= size[0]
    assert browser.get_log("browser") == [] and not browser.find_elements("css selector", "[onerror], dd b")


def test_a_record_s_page_shows_the_horizontals_that_s_was_picked_on(browser, tmp_path):
    def channels():
        return {
            title.get_property("textContent")[-1]
            for title in browser.find_elements("css selector", ".name title")
        }

    detect(quake(), stations=inventory(), velocity=MODEL).write_report(tmp_path / "record.html")
    visit(browser, tmp_path / "record.html", DESKTOP)
    assert " ± " in browser.find_element("id", "answer-largest").text
    assert channels() == {"Z"}
    browser.find_element("id", "horizontal").click()
    assert channels() == {"E"}
    assert browser.get_log("browser") == []


@pytest.mark.parametrize("statuses", [("done",), ()])
def test_a_night_with_no_events_or_no_data_runs_without_errors(browser, tmp_path, statuses):
    write_report(tmp_path / "r.html", **night([], statuses), geometry=GEOMETRY)
    visit(browser, tmp_path / "r.html", PHONE)
    assert len(browser.find_elements("css selector", "#map .station")) == 4 * len(statuses)
    assert browser.get_log("browser") == []
