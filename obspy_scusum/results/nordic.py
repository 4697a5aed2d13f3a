"""One event in SEISAN's Nordic format, in the layout of SEISAN 12. Every line has 80 columns."""

from datetime import datetime

from obspy_scusum.events.detection import Detection
from obspy_scusum.events.magnitude import Reading
from obspy_scusum.events.obspy_objects import finite
from obspy_scusum.events.quakeml import codes, printable
from obspy_scusum.events.solution import PhasePick
from obspy_scusum.results.clock import moment

_PHASE_TITLES = " STAT COM NTLO IPHASE   W HHMM SS.SSS   PAR1  PAR2 AGA OPE  AIN  RES W  DIS CAZ"


def nordic_event(event: Detection, number: int) -> str:
    origin, magnitude = event.origin, event.magnitude
    assert origin
    time, rms = moment(origin.time_ns), finite(origin.rms_s) or 0.0
    start = f" {time.year:4} {time.month:2}{time.day:2} {time.hour:2}{time.minute:2} {time.second:2}"
    used = [pick for pick in event.phases if pick.residual_s is not None] or event.all_phases
    stations = min(len({codes(pick.seed_id)[1] for pick in used}), 999) or ""
    size = f"{round(magnitude.value, 2):4.1f}L" if magnitude else ""
    rough = f"{origin.latitude:7.3f}{origin.longitude:8.3f}{origin.depth_km:5.1f}"
    precise = f"{origin.latitude:9.5f} {origin.longitude:10.5f} {origin.depth_km:8.3f} {rms:6.3f}"
    # The time of the last action is that of the detection, so that every export gives the same file.
    action = f"Action:ARG {moment(event.alarm_time.ns):%y-%m-%d %H:%M} OP:OBSP STATUS:"
    lines = [
        (f"{start}.{time.microsecond // 100_000} L {rough}{stations:>8}{rms:4.1f}{size}", "1"),
        (f"{start}.{time.microsecond // 1000:03} {precise}", "H"),
        (f" {action:56}ID:{time:%Y%m%d%H%M%S}", "I"),
        (f" {printable(event.event_id):.78}", "3"),
        (_PHASE_TITLES, "7"),
        *((_pick(pick, time), " ") for pick in event.all_phases),
        *((_amplitude(reading, time), " ") for reading in (magnitude.readings if magnitude else ())),
        ("", " "),
    ]
    return "".join(f"{text:79}{kind}\n" for text, kind in lines) + "\n"


def _phase(seed_id: str, name: str, mode: str, time_ns: int, origin: datetime) -> str:
    """The first 37 columns of a phase line. After midnight the hours go on from 24."""
    network, station, location, channel = codes(seed_id)
    channel = f"{channel[0]} {channel[1]}" if len(channel) == 2 else channel
    time = moment(time_ns)
    hour, seconds = time.hour + 24 * (time.date() > origin.date()), time.second + time.microsecond / 1e6
    clock = f"{hour:2}{time.minute:2} {seconds:6.3f}"
    return f" {station:5}{channel:>3} {network:2}{location:2}  {name:9}{mode}{clock}"


def _pick(pick: PhasePick, origin: datetime) -> str:
    line = _phase(pick.seed_id, pick.phase, "A", pick.time_ns, origin)
    if pick.residual_s is None:
        return line
    km, distance = pick.distance_km, ""
    if km is not None:
        distance = f"{km:.2f}" if km < 10 else f"{km:.1f}" if km < 100 else str(int(km))
    azimuth = "" if pick.azimuth_deg is None else int(pick.azimuth_deg)
    return f"{line:63}{f'{pick.residual_s:5.2f}':.5}  {distance:>5} {azimuth:>3}"


def _amplitude(reading: Reading, origin: datetime) -> str:
    size, period = f"{reading.amplitude_nm:.5g}", reading.period_s
    if reading.amplitude_nm < 0.1:  # five digits would not fit
        size = f"{reading.amplitude_nm:.5f}"
    elif "e" in size:
        size = f"{reading.amplitude_nm:.1e}"
    line = _phase(reading.seed_id, "IAML", " ", reading.time_ns, origin)
    return f"{line}{size:>7}{period:6.{2 if period < 10 else 1}f}"
