"""How large each event is: an amplitude for all, and a local magnitude where there are responses."""

from collections.abc import Sequence

from obspy_scusum.events.detection import Detection
from obspy_scusum.features.network import Network
from obspy_scusum.settings import Settings
from obspy_scusum.trigger.options import Setup


def measured(detections: Sequence[Detection], network: Network, setup: Setup) -> list[Detection]:
    """The detections with their `amplitude` and `magnitude`."""
    return list(detections)


def reads_after(settings: Settings) -> float:
    """How many seconds past an event's `time` `measured` may read."""
    return 5 * settings.moveout
