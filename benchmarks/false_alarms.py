"""On real noise with its stations time-shifted: what learning invents, and whether a calibration holds.

SCUSUM_RECORDS=folder python benchmarks/false_alarms.py
"""

import logging

import numpy as np
from records import quiet_ridgecrest, rotated, waveforms

import obspy_scusum as scusum

DRAWS, RATE = 20, 50.0


def measure(name: str, stream, preset: str = "local") -> None:
    start, end = stream[0].stats.starttime, stream[0].stats.endtime
    rng, middle = np.random.default_rng(0), start + (end - start) / 2
    invented, default, default_days = 0, np.zeros(2), 0.0
    counts, days = {"scusum": 0, "stalta": 0}, {"scusum": 0.0, "stalta": 0.0}
    for draw in range(DRAWS):
        noise = rotated(stream, rng)
        result = scusum.detect(noise, preset)
        invented += bool(result.communities)
        default += len(result), len(scusum.detect(noise, preset, method="stalta"))
        default_days += result.availability["seconds"].median() / 86400
        teach, test = [noise.slice(None, middle), noise.slice(middle)][:: (-1) ** draw]
        for method in counts:
            calibration = scusum.calibrate(teach, preset, false_alarms_per_day=RATE, method=method)
            result = scusum.detect(test, preset, method=method, calibration=calibration)
            counts[method] += len(result)
            days[method] += result.availability["seconds"].median() / 86400
    held = ", ".join(f"{method} {counts[method]} for {RATE * days[method]:.0f} asked" for method in counts)
    print(
        f"{name}: communities in {invented} of {DRAWS}; "
        f"a day by default {(default / default_days).round()}; {held}"
    )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    measure("ridgecrest-0704, quiet part", quiet_ridgecrest())
    measure("colombia-vmm-2017", waveforms("colombia-vmm-2017"))
    measure("rutford-2009", waveforms("rutford-2009"), "icequake")
