// Axes in SVG. The report's scripts are joined into one, in the order that page.py gives.
const byId = (id) => document.getElementById(id);
let DATA = JSON.parse(byId("chart-data").textContent); // the review page renews it
const CROWD = 1000; // points in one chart
const MAX_ERRORS = 60; // points that all get their errors drawn; among more, only the chosen one does
const REACH = 14; // px from a point within which a click chooses it

// Text only ever becomes a text node, so a station's name cannot turn into markup.
function draw(parent, name, attributes = {}, text) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) {
    element.setAttribute(key, typeof value === "number" ? value.toFixed(1) : value);
  }
  if (text !== undefined) element.textContent = text;
  return parent.appendChild(element);
}

const tidy = (number) => String(Number(number.toPrecision(10))).replace("-", "−");
const shortened = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);
const extent = (values) => values.reduce(([a, b], v) => [Math.min(a, v), Math.max(b, v)], [Infinity, -Infinity]);

function padded([low, high], share, least) {
  const half = Math.max((high - low) * (0.5 + share), least / 2);
  return [(low + high) / 2 - half, (low + high) / 2 + half];
}

function roundStep(rough) {
  const power = 10 ** Math.floor(Math.log10(rough));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
}

function multiples(range, step) {
  const [low, high] = extent(range);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.max(Math.floor(high / step) - first + 1, 0) }, (_, k) => (first + k) * step);
}

// A function that gives about `most` ticks, as [place, label].
const linearTicks = (label = tidy) => (range, most) =>
  multiples(range, roundStep(Math.abs(range[1] - range[0]) / most)).map((value) => [value, label(value)]);

// For an axis that holds logarithms.
function powerTicks([low, high], most) {
  const label = (x) => (x >= 1e5 || x < 1e-3 ? x.toExponential(0).replace("+", "") : tidy(x));
  const factors = (high - low) * 3 <= most + 1 ? [1, 2, 5] : [1];
  return multiples([low - 1, high], Math.ceil((high - low) / most))
    .flatMap((power) => factors.map((factor) => [power + Math.log10(factor), label(factor * 10 ** power)]))
    .filter(([place]) => place >= low && place <= high);
}

// Fills `host` with a pair of axes, each {range, ticks, label}, and x perhaps its ticks' spacing.
// What is drawn in `area` is clipped to them.
function axes(host, height, xAxis, yAxis, [left, right] = [52, 8]) {
  const width = host.clientWidth;
  const [wide, tall, top] = [width - left - right, height - 42, 4];
  const X = (x) => (wide * (x - xAxis.range[0])) / (xAxis.range[1] - xAxis.range[0]);
  const Y = (y) => (tall * (yAxis.range[1] - y)) / (yAxis.range[1] - yAxis.range[0]);
  host.replaceChildren();
  const svg = draw(host, "svg", { width, height, role: "img", "aria-label": `${yAxis.label} against ${xAxis.label}` });
  const frame = draw(svg, "g", { transform: `translate(${left} ${top})` });
  for (const [x, text] of xAxis.ticks(xAxis.range, Math.max(wide / (xAxis.spacing ?? 60), 3))) {
    draw(frame, "line", { class: "grid", x1: X(x), x2: X(x), y1: 0, y2: tall + 3 });
    const anchor = X(x) > wide + right - 3.2 * text.length ? "end" : "middle";
    draw(frame, "text", { class: "x tick", x: X(x), y: tall + 15, "text-anchor": anchor }, text);
  }
  const yTicks = yAxis.ticks(yAxis.range, Math.max(tall / 42, 4));
  for (const [y, text] of yTicks) {
    draw(frame, "line", { class: "grid", x1: -3, x2: wide, y1: Y(y), y2: Y(y) });
    draw(frame, "text", { class: "y tick", x: -5, y: Y(y) + 4, "text-anchor": "end" }, text);
  }
  draw(frame, "text", { x: wide / 2, y: tall + 31, "text-anchor": "middle" }, xAxis.label);
  const title = draw(frame, "text", { transform: `translate(${11 - left} ${tall / 2}) rotate(-90)`, "text-anchor": "middle" }, yAxis.label);
  // A close-up's long latitudes would run into the title, which then moves between two of them.
  if (yTicks.length > 1 && yTicks.some(([, text]) => text.length > 5)) {
    title.setAttribute("transform", `translate(${-left} ${(Y(yTicks[0][0]) + Y(yTicks[1][0])) / 2 + 4})`);
    title.setAttribute("text-anchor", "start");
    title.textContent = yAxis.label.split(" ")[0];
  }
  const area = draw(frame, "svg", { width: wide, height: tall });
  const border = draw(frame, "rect", { class: "border", width: wide, height: tall });
  return { svg, frame, area, border, X, Y, wide, tall };
}

const levelOf = (row) => DATA.events.level[row.index] ?? -99;
function colourOf({ kinds }) {
  if (kinds.includes("rejected") || !kinds.includes("main")) return "other";
  return kinds.includes("confirmed") ? "confirmed" : kinds.includes("doubtful") ? "doubtful" : "sound";
}
const radius = (row) => 2 + 6 * DATA.events.share[row.index] ** 2;

// In a crowd, only the largest event in each patch of 3 px is drawn, and large ones lie on top.
function thinned(largestFirst) {
  const patches = new Map();
  for (const point of [...largestFirst].reverse()) {
    const patch = `${Math.round(point.x / 3)} ${Math.round(point.y / 3)}`;
    patches.delete(patch);
    patches.set(patch, point);
  }
  return patches.values();
}

// The dot whose middle the pointer is nearest to, in the dot's own radii. So a large dot can be chosen
// although small ones lie on it. Beside all dots it is the nearest one within reach.
function dotAt(dots, x, y) {
  const away = (dot) => Math.hypot(dot.x - x, dot.y - y);
  const near = dots.filter((dot) => away(dot) < Math.max(REACH, dot.r));
  const under = near.filter((dot) => away(dot) <= dot.r);
  const miss = under.length ? (dot) => (away(dot) + 1) / dot.r : away;
  return (under.length ? under : near).sort((a, b) => miss(a) - miss(b))[0];
}

// Draws the rows at `where(row)`, in pixels. Returns how many are in view, and a function that rings one.
// `drawError(parent, point)` draws how far off a point may be.
function scatter(chart, rows, where, choose, drawError) {
  const inView = ({ x, y }) => x >= 0 && x <= chart.wide && y >= 0 && y <= chart.tall;
  const points = rows.map((row) => ({ row, ...where(row) })).filter(inView);
  const crowded = points.length > CROWD;
  const shrink = crowded ? 0.75 : points.length < 60 ? 1.35 : 1;
  points.sort((a, b) => levelOf(b.row) - levelOf(a.row)); // small circles lie on top of large ones
  chart.area.classList.toggle("crowded", crowded);
  const [errors, ownError] = ["errors", "errors chosen"].map((name) => draw(chart.area, "g", { class: name }));
  if (drawError && points.length <= MAX_ERRORS) points.forEach((point) => drawError(errors, point));
  const dots = [...(crowded ? thinned(points) : points)].map(({ row, x, y }) => {
    const r = shrink * radius(row);
    const attributes = { class: `event ${colourOf(row)}`, cx: x, cy: y, r, "data-row": String(row.index) };
    return { row, x, y, r, element: draw(chart.area, "circle", attributes) };
  });
  chart.area.append(ownError);
  function pointedAt({ clientX, clientY }) {
    const box = chart.border.getBoundingClientRect();
    return dotAt(dots, clientX - box.left, clientY - box.top);
  }
  chart.svg.addEventListener("click", (click) => pointedAt(click) && choose(pointedAt(click).row));
  for (const name of ["mousemove", "mouseleave"]) {
    chart.svg.addEventListener(name, (move) => {
      chart.area.querySelector(".pointed")?.classList.remove("pointed");
      pointedAt(move)?.element.classList.add("pointed");
    });
  }
  const ring = draw(chart.area, "circle", { class: "ring" });
  function mark(row) {
    const point = points.find((item) => item.row === row);
    const [cx, cy, r] = point ? [point.x, point.y, shrink * radius(row) + 2.5] : [0, 0, 0];
    Object.entries({ cx, cy, r }).forEach(([key, value]) => ring.setAttribute(key, value));
    ownError.replaceChildren();
    if (point) drawError?.(ownError, point);
  }
  return { count: points.length, mark };
}
