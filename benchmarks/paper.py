"""Prints the figures of docs/paper.md: `python benchmarks/paper.py [SECTION...]`. All take a few minutes."""

import sys
import time
from pathlib import Path

import numpy as np
from scipy.stats import wishart

from obspy_scusum import changepoint as cp
from obspy_scusum.changepoint import theory
from obspy_scusum.changepoint.models import adjacency
from obspy_scusum.changepoint.montecarlo import RUN_LENGTH, simulate
from obspy_scusum.changepoint.spectra import shrunk_variances
from obspy_scusum.changepoint.tracking import track_subspace
from obspy_scusum.errors import ScusumError
from obspy_scusum.experiments.communities import SIZES, emergence_methods
from obspy_scusum.experiments.study import FULL, Study

LABELS = FULL.labels(SIZES)


def formulas() -> None:
    """Largest difference from a direct evaluation of the formula (target: 1e-8)."""
    sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
    from support.paper_formulas import cases

    errors: dict[str, list[float]] = {}
    for name, (detector, data, formula) in cases().items():
        errors.setdefault(name.split(":")[0], []).append(
            np.abs(detector.run(data).statistic - formula()).max()
        )
    for name, found in errors.items():
        print(f"  {name:20} {max(found):.1e} over {len(found)} cases")


def slope() -> None:
    """Exact CUSUM's delay per unit of threshold, from 20 to 60, over 1 / (2 I_0) (target: 0.9 to 1.1)."""
    for name, noise, before, model in [
        ("emerging", 25, None, "precision"),
        ("emerging", 5, None, "precision"),
        ("emerging", 1, None, "precision"),
        ("switching", 4, np.roll(LABELS, 5), "precision"),
        ("graphs", 200, None, "adjacency"),
    ]:
        state = {"membership": LABELS, "noise_var": noise, "before": before, "model": model}
        detector, scenario = cp.ExactCusum(**state), cp.community_change(**state)
        low, high = (cp.expected_delay(detector, scenario, b, runs=1000).value for b in (20, 60))
        predicted = theory.exact_delay(40, theory.kl_divergence(**state))
        print(f"  {name:10} noise_var {noise:3}: {(high - low) / predicted:.3f}")
    detector, scenario = cp.ExactCusum(LABELS, 25), cp.community_change(LABELS, 25)
    formula = theory.exact_run_length(10, theory.kl_divergence(LABELS, 25, reverse=True))
    print(f"  ARL at threshold 10: {cp.average_run_length(detector, scenario, 10)}, formula {formula:.0f}")


def delays() -> None:
    """Delay at a run length of 5000, window included, and its ratio to exact CUSUM's."""
    study = Study(FULL, seed=0)
    emergence_methods(study)
    scenario, panel = cp.community_change(LABELS, 5), "noise_var = 5"
    study.measure(panel, "exact", cp.ExactCusum(LABELS, 5), scenario)
    study.measure(panel, "likelihood", cp.SpectralCusum(3, 150, form="likelihood", noise_var=5), scenario)
    study.measure(panel, "printed", study.tuned(cp.SpectralCusum(3, 150, 0), scenario), scenario)
    rows = [row for row in study.rows if row.arl == 5000]
    exact = {row.panel: row.delay for row in rows if row.method == "exact"}
    for row in rows:
        print(
            f"  {row.panel:23} {row.method:21} window {row.lookahead:3}: {row.delay:6.1f} "
            f"({row.delay_low:.1f} to {row.delay_high:.1f}), ratio {row.delay / exact[row.panel]:.1f}, "
            f"{row.censored} of {row.runs} censored"
        )
    print(f"  delays below exact CUSUM's: {sum(row.delay < exact[row.panel] for row in rows)}")
    scenario = cp.community_change(LABELS, 25)
    for row in rows[1:3]:
        form = "paper" if row.method == "printed" else row.method
        detector = cp.SpectralCusum(3, int(row.lookahead), row.drift, form, noise_var=25)
        found = cp.average_run_length(detector, scenario, row.threshold, runs=40)
        print(f"  {row.method}: run length of that threshold on fresh runs {found}")


def bound() -> None:
    """The likelihood form's run length without its window, against the bound exp(threshold)."""
    for labels, m, window in ((LABELS, 3, 150), (np.repeat([0, 1, -1], [4, 3, 3]), 2, 20)):
        detector = cp.SpectralCusum(m, window, form="likelihood")
        runs = simulate(detector, cp.community_change(labels, 1), RUN_LENGTH, 5, 40, 5000, seed=0)
        for threshold in (1, 3, 5):
            found = runs.run_length(threshold)
            print(
                f"  {len(labels)} nodes, window {window}, threshold {threshold}: {found.value - window:.0f}, "
                f"at least {found.low - window:.0f}; bound {np.exp(threshold):.1f}"
            )


def means() -> None:
    """Mean scores before / after the change, over 1000 windows, with the sample v integrated out."""
    rng, graph = np.random.default_rng(0), adjacency("labels", LABELS, "precision")
    for noise, window in ((25, 500), (25, 20_000), (5, 500), (5, 20_000), (1, 100), (1, 200), (1, 20_000)):
        scores = []
        for covariance in (np.eye(50), np.linalg.inv(graph / noise + np.eye(50))):
            values, vectors = np.linalg.eigh(wishart(window, covariance / window).rvs(1000, rng))
            values, vectors = values[:, :3], vectors[:, :, :3]
            energies = np.sum(vectors * (covariance @ vectors), axis=1)
            shrunk = shrunk_variances(values, 50 / window)
            forms = (energies / values, energies, (energies * (1 - 1 / shrunk) - np.log(shrunk)) / 2)
            scores.append([form.sum(axis=1).mean() for form in forms])
        printed, projection, likelihood = (f"{a:.3f} / {b:.3f}" for a, b in zip(*scores, strict=True))
        print(
            f"  noise_var {noise:2}, window {window:5}: printed {printed} "
            f"(Lemma 1: 3 / {sum(s / (s + noise) for s in SIZES):.2f}), projection {projection}, "
            f"likelihood {likelihood} (I_0 {theory.kl_divergence(LABELS, noise):.3f})"
        )


def limits() -> None:
    """The theory at the paper's setting, and inputs that cannot be used."""
    v, near = cp.community_change(LABELS, 25).simulate(200, 0), (9, 10, 15)
    print(f"  optimal window for sizes {near}: {theory.optimal_window(near, 25, 5000):.1f}")
    print(f"  largest noise_var that the assumption allows for them: {theory.noise_limit(near, 50):.2f}")
    print(f"  resolving window: {theory.resolving_window(SIZES, 25, 50):.0f}")
    print("  Theorem 2's ratio:", *(f"{theory.delay_ratio_limit(SIZES, s):.2f} at {s};" for s in (25, 5, 1)))
    for name, call in {
        "equal sizes": lambda: theory.optimal_window(SIZES, 25, 5000),
        "window 5": lambda: cp.spectral_cusum(v, 3, 5, 2),
        "dead node": lambda: cp.spectral_cusum(v * (np.arange(50) > 0), 3, 100, 2),
        "NaN": lambda: cp.spectral_cusum(np.where(v > 0.6, np.nan, v), 3, 100, 2),
        "m = n": lambda: cp.spectral_cusum(v, 50, 100, 2),
    }.items():
        try:
            print(f"  {name}: NO ERROR, {call()}")
        except ScusumError as error:
            print(f"  {name}: {error}")


def tracking() -> None:
    """Time per vector of the rank-one step, over that for 100 nodes and m = 4."""
    rng, times = np.random.default_rng(0), {}
    for nodes, m in ((100, 4), (400, 4), (1600, 4), (100, 16)):
        v, basis, taken = rng.normal(size=(2000, nodes)), np.eye(nodes, m), []
        for _ in range(5):
            start = time.process_time()
            track_subspace(v, basis, np.full(len(v), 1e-3), -1.0, False)
            taken.append(time.process_time() - start)
        times[nodes, m] = min(taken)
        print(f"  {nodes:4} nodes, m = {m:2}: {times[nodes, m] / times[100, 4]:.1f}")


if __name__ == "__main__":
    sections = {f.__name__: f for f in (formulas, slope, bound, means, limits, tracking, delays)}
    if not set(sys.argv[1:]) <= set(sections):
        sys.exit(f"the sections are {', '.join(sections)}")
    for section in sys.argv[1:] or sections:
        print(f"{section}: {sections[section].__doc__}", flush=True)
        sections[section]()
