"""What the page says of distant events, and of why to doubt an event."""

from dataclasses import replace

import numpy as np
import pytest
from support.browser import DESKTOP, chromium, visit
from support.reports import GEOMETRY, detection, located, night, regional, snippet, teleseism, text_of

from obspy_scusum.events.flags import MEANINGS

CENTRES = """return [...document.querySelectorAll(arguments[0])].map(item => item.getBoundingClientRect())
    .map(box => [box.x + box.width / 2, box.y + box.height / 2])"""


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as running:
        yield running


def page_of(path, *events):
    snippets = {event.event_id: snippet(event) for event in events}
    return text_of(path, **night(list(events)) | {"snippets": snippets}, geometry=GEOMETRY)


def test_doubtful_is_having_a_flag_and_each_flag_is_explained(tmp_path):
    flagged = replace(located(120, 90), flags=("two_solutions", "from_the_future"))
    text = page_of(tmp_path / "r.html", located(60, 5.01), flagged, detection(180, 5.01))
    assert "1 of them doubtful" in text and MEANINGS["two_solutions"] in text
    assert "from_the_future this release does not know" in text and MEANINGS["low_score"] not in text


def test_a_night_of_teleseisms_says_why_nothing_is_located(tmp_path):
    text = page_of(tmp_path / "r.html", teleseism(60), teleseism(600))
    assert "among them 2 teleseisms" in text and "2 of 2 came from the NW" in text
    assert f"Not located Mostly because {MEANINGS['direction_only'].removeprefix('no origin: ')}" in text


@pytest.mark.parametrize("others", [(), (located(600, magnitude=6.0), regional(1200))])
def test_a_teleseism_is_an_arrow_that_opens_its_facts(browser, tmp_path, others):
    page_of(tmp_path / "r.html", teleseism(60), *others)
    visit(browser, tmp_path / "r.html", DESKTOP)
    stations = np.array(browser.execute_script(CENTRES, "#map .station"))
    east, south = (np.array(browser.execute_script(CENTRES, "#map .arrow")) - stations.mean(axis=0)).T
    assert np.degrees(np.arctan2(east, -south)) % 360 == pytest.approx([300, 150][: len(east)], abs=3)
    assert len(east) == 1 + bool(others) and np.ptp(stations[:, 0]) > 150  # the network is no dot
    assert len(browser.find_elements("css selector", "#map .event")) == bool(others)
    browser.find_element("css selector", '#map .arrow[data-row="0"]').click()
    viewer = browser.find_element("id", "viewer").text
    for words in (
        "back-azimuth 300°",
        MEANINGS["direction_only"],
        "no magnitude: it has no origin",
        "0.8\N{EN DASH}4 Hz",
    ):
        assert words in viewer
    assert browser.get_log("browser") == []


def test_a_reviewer_s_verdict_shows_and_the_comment_stays_text(browser, tmp_path):
    verdict = {"status": "confirmed", "event_type": "quarry blast", "comment": "<b>north</b> pit"}
    suspect = replace(located(600), event_type="quarry blast", event_type_certainty="suspected")
    text = page_of(tmp_path / "r.html", replace(located(60, magnitude=2.0), **verdict), suspect)
    assert "quarry blast, suspected" in text
    visit(browser, tmp_path / "r.html", DESKTOP)
    assert all(words in browser.find_element("id", "facts").text for words in verdict.values())
    assert len(browser.find_elements("css selector", "#map .event.confirmed")) == 1
