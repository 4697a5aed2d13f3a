"""The correlation graph on a volcano and at a geyser, beside STA/LTA. Draws the picture in docs/method.md.

SCUSUM_RECORDS=folder python benchmarks/slow_signals.py [PICTURE]
"""

import sys

from matplotlib.figure import Figure
from records import waveforms

import obspy_scusum as scusum

VARIANTS = {
    "emergence": {},
    "correlation alone": {"settings": {"shared_power": False}},
    "switching": {"settings": {"change": "switching"}},
    "STA/LTA": {"method": "stalta"},
}
CASES = [("gareloi-2022", "volcano", 60), ("strokkur-geyser-2018", "geyser", 15)]

if __name__ == "__main__":
    figure = Figure(figsize=(10, 5.5), layout="constrained")
    for axes, (name, preset, minutes) in zip(figure.subplots(2), CASES, strict=True):
        results = {
            label: scusum.detect(waveforms(name), preset, **options) for label, options in VARIANTS.items()
        }
        print(name, {label: len(result) for label, result in results.items()})
        trace = results["emergence"].waveforms()[1]
        trace.trim(None, trace.stats.starttime + 60 * minutes)
        axes.plot(
            trace.times() / 60,
            1.5 + 2 * trace.data / abs(trace.data[trace.data == trace.data]).max(),
            "k",
            lw=0.3,
        )
        for k, result in enumerate(results.values()):
            spans = [
                ((d.time - trace.stats.starttime) / 60, max(d.duration / 60, minutes / 500)) for d in result
            ]
            axes.broken_barh(spans, (-1.2 - 0.6 * k, 0.4), color=f"C{k}")
        axes.set_yticks([1.5, -1, -1.6, -2.2, -2.8], [trace.id, *VARIANTS])
        axes.set(xlim=(0, minutes), title=f"{name}, preset {preset}", xlabel="minutes")
    if sys.argv[1:]:
        figure.savefig(sys.argv[1], dpi=100)
