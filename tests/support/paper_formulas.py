"""The paper's statistics, evaluated directly and slowly, one sample at a time."""

import numpy as np

from obspy_scusum import changepoint as cp


def recursion(increments):
    sums = [0.0]
    for increment in increments:
        sums.append(max(sums[-1], 0) + increment)
    return np.array(sums[1:])


def graphs_of(data):
    return [np.outer(x, x) if x.ndim == 1 else x for x in data]


def exact(data, a, noise, b):
    eye = np.eye(len(a))
    drift = np.log(np.linalg.det(a @ a.T + noise * eye) / np.linalg.det(b @ b.T + noise * eye))
    return recursion(drift - np.trace((a @ a.T - b @ b.T) @ g) for g in graphs_of(data))


def exact_adjacency(graphs, a, noise, b):
    return recursion((np.sum((g - b @ b.T) ** 2) - np.sum((g - a @ a.T) ** 2)) / noise for g in graphs)


def windows(data, window):
    graphs = graphs_of(data)
    for t in range(len(graphs) - window):
        mean = sum(graphs[t + 1 : t + 1 + window]) / window
        yield graphs[t], *np.linalg.eigh((mean + mean.T) / 2)


def printed(data, m, window, drift, b):
    increments = []
    for g, values, vectors in windows(data, window):
        a = vectors[:, :m] @ np.diag(values[:m] ** -0.5)
        increments.append(drift - np.trace((a @ a.T - b @ b.T) @ g))
    return recursion(increments)


def projection(data, m, window, drift, side):
    increments = []
    for g, _, u in windows(data, window):
        low, high = np.trace(u[:, :m].T @ g @ u[:, :m]), np.trace(u[:, -m:].T @ g @ u[:, -m:])
        increments.append(
            {"smallest": drift - low, "largest": high - drift, "both": high - low - drift}[side]
        )
    return recursion(increments)


def columns(nodes, m, side):
    low, high = list(range(m)), list(range(nodes - m, nodes))
    return {"smallest": low, "largest": high, "both": low + high}[side]


def likelihood(z, m, window, side):
    nodes, increments = z.shape[1], []
    ratio = nodes / window
    for g, values, u in windows(z, window):
        covariance = np.eye(nodes)
        for k in columns(nodes, m, side):
            if abs(np.sqrt(values[k]) - 1) > np.sqrt(ratio):
                true = max(np.roots([1, ratio - 1 - values[k], values[k]]), key=lambda r: abs(r - 1))
                cosine = (1 - ratio / (true - 1) ** 2) / (1 + ratio / (true - 1))
                covariance += (true - 1) * cosine * np.outer(u[:, k], u[:, k])
        twice = np.trace(g - np.linalg.inv(covariance) @ g) - np.log(np.linalg.det(covariance))
        increments.append(twice / 2)
    return recursion(increments)


def likelihood_adjacency(graphs, m, window, side, noise):
    nodes, increments = graphs.shape[1], []
    for g, values, u in windows(graphs, window):
        mean = np.zeros((nodes, nodes))
        for k in columns(nodes, m, side):
            excess = values[k] ** 2 - 2 * nodes * noise / window
            if excess > 0:
                mean += np.copysign(np.sqrt(excess), values[k]) * np.outer(u[:, k], u[:, k])
        increments.append((np.sum(g**2) - np.sum((g - mean) ** 2)) / (2 * noise))
    return recursion(increments)


def algorithm_2(graphs, q, steps, sign, after):
    values = []
    for g, step in zip(graphs, steps, strict=True):
        before = np.trace(q.T @ g @ q)
        gradient = (np.eye(len(q)) - q @ q.T) @ (g + g.T) @ q
        u, s, vt = np.linalg.svd(sign * gradient, full_matrices=False)
        q = np.hstack([q @ vt.T, u]) @ np.vstack([np.diag(np.cos(s * step)), np.diag(np.sin(s * step))]) @ vt
        values.append(np.trace(q.T @ g @ q) if after else before)
    return np.array(values), q


def tracking(data, m, drift, steps, side, after):
    q = np.linalg.qr(np.random.default_rng(0).standard_normal((data.shape[1], m)))[0]
    low, high = (algorithm_2(graphs_of(data), q, steps, sign, after)[0] for sign in (-1, 1))
    return recursion({"smallest": drift - low, "largest": high - drift, "both": high - low - drift}[side])


def glr(data, window, form):
    g = [graph.ravel() for graph in graphs_of(data)]

    def size(part):
        return sum(map(np.linalg.norm, part)) if form == "paper" else np.linalg.norm(sum(part))

    times = range(1, len(g) + 1)
    return np.array(
        [max(size(g[k:t]) ** 2 / (t - k) for k in range(max(t - window + 1, 0), t)) for t in times]
    )


def hotelling(rows, training, window, drift):
    inverse, increments = np.linalg.inv(np.cov(training.T)), [0.0] * (window - 1)
    for t in range(window, len(rows) + 1):
        shift = rows[t - window : t].mean(axis=0) - training.mean(axis=0)
        increments.append(shift @ inverse @ shift - drift)
    return recursion(increments)


def cases():
    """Name -> (detector, data, its statistic evaluated directly). 300 samples span two blocks."""
    n, m, w, noise = 10, 2, 40, 1.5
    a = np.eye(3)[[0, 0, 0, 0, 1, 1, 1, 2, 2, 2]][:, :2]
    found = {}

    def add(name, detector, data, formula, *arguments):
        found[name] = (detector, data, lambda: formula(*arguments))

    for change, b in (("emerging", None), ("switching", np.roll(a, 2, axis=0))):
        known = np.zeros((n, 1)) if b is None else b
        values, u = np.linalg.eigh(known @ known.T + noise * np.eye(n))
        v = cp.community_change(a, noise, before=b).simulate(150, 150, seed=1)
        v[240:, 9] *= 4  # gives the largest eigenvalues something to find
        z = v @ u @ np.diag(np.sqrt(values)) @ u.T
        edges = cp.community_change(a, noise, before=b, model="adjacency").simulate(150, 150, seed=2)
        inputs = {
            "vectors": (v, z, "precision"),
            "products": (np.array(graphs_of(v)), z, "precision"),
            "adjacency": (edges, edges - known @ known.T, "adjacency"),
        }
        for kind, (data, plain, model) in inputs.items():
            tag, state = f"{change}, {kind}", {"noise_var": noise, "before": b, "model": model}
            formula = exact if model == "precision" else exact_adjacency
            add(f"exact: {tag}", cp.ExactCusum(a, **state), data, formula, data, a, noise, known)
            if model == "precision":
                add(
                    f"printed: {tag}",
                    cp.SpectralCusum(m, w, 3, before=b),
                    data,
                    printed,
                    data,
                    m,
                    w,
                    3,
                    known,
                )
                single = cp.SingleEigenvector(w, 2, before=b)
                add(f"single eigenvector: {tag}", single, data, printed, data, 1, w, 2, known)
            for side in ("smallest", "largest", "both"):
                detector = cp.SpectralCusum(m, w, 1.5, "projection", side=side, **state)
                add(f"projection: {tag}, {side}", detector, data, projection, plain, m, w, 1.5, side)
                detector = cp.SpectralCusum(m, w, form="likelihood", side=side, **state)
                formula, more = (likelihood, ()) if model == "precision" else (likelihood_adjacency, (noise,))
                add(f"likelihood: {tag}, {side}", detector, data, formula, plain, m, w, side, *more)
                for form, halve in (("paper", None), ("projection", 50)):
                    steps = 0.004 / (1 + np.arange(300) / (halve or np.inf))
                    detector = cp.SubspaceTracking(m, 1.5, 0.004, form, halve_after=halve, side=side, **state)
                    arguments = (plain, m, 1.5, steps, side, form == "paper")
                    add(f"tracking: {tag}, {side}, {form}", detector, data, tracking, *arguments)
    short = cp.SpectralCusum(m, 4, 2.5, "projection", side="largest")
    add("projection: short window", short, v, projection, v, m, 4, 2.5, "largest")
    short = cp.SpectralCusum(m, 4, form="likelihood", side="largest")
    add("likelihood: short window", short, v, likelihood, v, m, 4, "largest")
    for form in ("paper", "classical"):
        add(f"GLR: vectors, {form}", cp.VectorisedGLR(6, form), v, glr, v, 6, form)
        add(
            f"GLR: graphs, {form}",
            cp.VectorisedGLR(6, form, mean=a @ a.T),
            edges,
            glr,
            edges - a @ a.T,
            6,
            form,
        )
    add("Hotelling: vectors", cp.HotellingCusum(v[:100], 5, 2), v, hotelling, v, v[:100], 5, 2)
    rows = np.array([(g + g.T)[np.triu_indices(n)] for g in edges])
    add("Hotelling: graphs", cp.HotellingCusum(edges[:150], 5, 20), edges, hotelling, rows, rows[:150], 5, 20)
    return found
