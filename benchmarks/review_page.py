"""How long a reviewer waits for the review page of a large store, in Chromium.

    python benchmarks/review_page.py [EVENTS]

The store ends with the events of 80 minutes of ridgecrest-0704, whose waveforms are in an SDS archive. Copies
of them go back in time, up to 100,000 events by default, and take 0.6 GB in the temporary folder. A time runs
from the key to the drawn waveforms or map. CPU seconds are the server's, and those of the page's own thread.
"""

import os
import sqlite3
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from obspy import UTCDateTime
from records import folder, waveforms

import obspy_scusum as scusum
from obspy_scusum.sources.sds import write_archive
from obspy_scusum.store import schema
from obspy_scusum.store.event_rows import PART_TABLES

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from support.browser import DESKTOP, IDLE, chromium, review_process, visit

RECORD = "ridgecrest-0704"
START, LENGTH_S = UTCDateTime("2019-07-04T17:00"), 4800
REPEATS = 15
LOOK_S = 1.0  # for which a reviewer looks at an event, while the next is read ahead
# Presses the keys, and gives the milliseconds until the frame after the page has come to rest.
TIMED = f"""const [keys, done] = arguments, began = keys ? performance.now() : 0;
    const press = (key) => document.body.dispatchEvent(new KeyboardEvent("keydown", {{key, bubbles: true}}));
    keys?.forEach(press);
    const isIdle = () => {{ {IDLE} }};
    const drawn = () => setTimeout(() => done(performance.now() - began));
    (function check() {{ isIdle() ? requestAnimationFrame(drawn) : setTimeout(check, 4); }})();"""


def make_store(scratch: Path, count: int) -> Path:
    stream = waveforms(RECORD)
    (archive := scratch / "sds").mkdir()
    write_archive(archive, stream)
    result = scusum.detect(stream.slice(START, START + LENGTH_S), stations=folder(RECORD) / "stations.xml")
    result.save(path := scratch / "large.sqlite", source=archive)
    own = len(result)
    copies = f"WITH RECURSIVE n(k) AS (SELECT 1 UNION ALL SELECT k + 1 FROM n WHERE k < {count // own})"
    changed = {name: f"{name} + k * {own}" for name in ("id", "detection")}
    changed |= {name: f"{name} - k * {LENGTH_S * 10**9}" for name in ("time_ns", "alarm_ns")}
    changed |= {"event_id": "event_id || '-' || k"}
    with closing(sqlite3.connect(path)) as db, db:
        for table in ("detections", *PART_TABLES):
            names = schema.columns_of(db, table)
            values = ", ".join(changed.get(name, name) for name in names)
            rows = f"n CROSS JOIN (SELECT * FROM {table}) WHERE {changed[names[0]]} <= {count}"
            db.execute(f"{copies} INSERT INTO {table} SELECT {values} FROM {rows}")
    return path


def measure(browser, process, store: Path) -> None:
    def cpu_seconds() -> tuple[float, float]:
        fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
        metrics = browser.execute_cdp_cmd("Performance.getMetrics", {})["metrics"]
        page_s = next(metric["value"] for metric in metrics if metric["name"] == "TaskDuration")
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK"), page_s

    def press(*keys: str) -> float:
        return browser.execute_async_script(TIMED, keys) / 1000

    def opening() -> float:
        visit(browser, process.address, DESKTOP)
        return browser.execute_async_script(TIMED, None) / 1000

    def timed(title: str, step: Callable[[], float], repeats: int = REPEATS, pause_s: float = LOOK_S) -> None:
        rows = []
        for _ in range(repeats):
            server_before, page_before = cpu_seconds()
            seconds = step()
            server_s, page_s = cpu_seconds()
            rows.append((seconds, server_s - server_before, page_s - page_before * (step is not opening)))
            assert browser.find_element("id", "notice").get_dom_attribute("class") != "bad"
            time.sleep(pause_s)
        seconds, server_s, page_s = map(statistics.median, zip(*rows, strict=True))
        print(
            f"{title:36} median {seconds:.2f} s, longest {max(rows)[0]:.2f} s; "
            f"CPU {server_s:.2f} s in the server and {page_s:.2f} s in the page"
        )

    browser.execute_cdp_cmd("Performance.enable", {"timeDomain": "threadTicks"})
    browser.set_script_timeout(300)
    timed("the page opens, the first time", opening, 1)
    timed("the page opens", opening, 5)
    browser.find_element("id", "search").send_keys(
        scusum.open_store(store).nearest(START + 560).event_id, "\n"
    )
    browser.execute_script(
        "const box = document.getElementById('search'); box.value = '';box.dispatchEvent(new Event('input'))"
    )
    press()
    timed("the first moved pick", lambda: press("1", ".", "p"), 1)
    timed("a moved pick, with origin and size", lambda: press("1", ".", "p"))
    timed("the next event", lambda: press("ArrowRight"))
    timed("the next event, with no pause", lambda: press("ArrowRight"), pause_s=0)
    timed("a verdict and the next event", lambda: press("c"))
    assert len(browser.find_elements("css selector", "#components .trace")) == 3
    assert len(scusum.open_store(store).history()) == 2 * REPEATS + 1


def main(count: int) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        store = make_store(Path(scratch), count)
        print(scusum.open_store(store))
        with chromium(Path(scratch, "profile")) as browser:
            began = time.perf_counter()
            with review_process(store) as process:
                print(f"the command prints its address after {time.perf_counter() - began:.1f} s")
                measure(browser, process, store)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100_000)
