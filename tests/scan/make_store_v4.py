"""Writes store_v4.sql. Run it when format 4 grows, and delete it once a release has written that format."""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from support import located
from support.reports import plainly_named, regional, teleseism
from support.sized import of_every_type, with_responses
from support.synthetic import T0

from obspy_scusum.scan import scan
from obspy_scusum.store import schema
from obspy_scusum.store.event_rows import write_event

HEAD = f"""\
-- A store of format version 4, on made-up data. Every later release must open it and go on with it.
PRAGMA application_id = {schema.APPLICATION_ID};
PRAGMA user_version = 4;
"""


def main():
    assert schema.VERSION == 4, "format 4 has been released, so its fixture stays as it is"
    swarm = located.sequence([(3.0, -2.0, 8.0, 40.0 + 80 * k) for k in range(8)])
    start, end = T0 + 20, T0 + 70
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "store.sqlite")
        scan(swarm, store, with_responses(), start, end, late_days=0)
        with schema.connect(store, write=True) as db:
            deep = replace(regional(30), magnitude=of_every_type(regional(30))[0].magnitude)
            for event in (teleseism(22), deep):  # these fill the columns that the swarm leaves empty
                write_event(db, plainly_named(event), (start.ns, end.ns), ())
            text = "\n".join(db.iterdump())
    Path(__file__).with_name("store_v4.sql").write_text(f"{HEAD}{text}\n")


if __name__ == "__main__":
    main()
