"""On real noise with its stations time-shifted: what the default lists, and whether a calibration holds.

SCUSUM_RECORDS=folder python benchmarks/false_alarms.py
"""

import logging

import numpy as np
from records import folder, quiet_ridgecrest, rotated, waveforms

import obspy_scusum as scusum

DRAWS, RATE = 3, 100.0


def measure(name: str, stream, preset: str = "local") -> None:
    start, end = stream[0].stats.starttime, stream[0].stats.endtime
    for way, stations in (("no coordinates", None), ("coordinates", folder(name) / "stations.csv")):
        rng, middle = np.random.default_rng(0), start + (end - start) / 2
        invented = default = fixed = counted = 0
        days = asked = 0.0
        for draw in range(DRAWS):
            noise = rotated(stream, rng)
            result = scusum.detect(noise, preset, stations=stations)
            invented, default = invented + bool(result.communities), default + len(result)
            fixed += len(result.onsets(result.settings.threshold)[0])
            days += result.availability["seconds"].median() / 86400
            teach, test = [noise.slice(None, middle), noise.slice(middle)][:: (-1) ** draw]
            calibration = scusum.calibrate(teach, preset, false_alarms_per_day=RATE, stations=stations)
            result = scusum.detect(test, preset, calibration=calibration, stations=stations)
            counted += len(result)
            asked += RATE * result.availability["seconds"].median() / 86400
        print(
            f"{name}, {way}: communities in {invented} of {DRAWS}; {default} events by default in "
            f"{24 * days:.1f} h; {fixed / days:.0f} a day at the fixed threshold; "
            f"{counted} for {asked:.0f} asked",
            flush=True,
        )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    measure("ridgecrest-0704", quiet_ridgecrest())
    measure("colombia-vmm-2017", waveforms("colombia-vmm-2017"))
    measure("rutford-2009", waveforms("rutford-2009"), "icequake")
    measure("ridgecrest-0707", waveforms("ridgecrest-0707"))
