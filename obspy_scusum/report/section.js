// One event's waveforms, by distance if every station has one.
const GAP = -128;
const PHASES = ["P", "S"];
const LEAST_SPACING = 1.5; // between two traces, in the swing of one

// A trace's samples, from -1 to 1 and with NaN in its gaps. A sketch has them as bytes.
function valuesOf(trace) {
  if (trace.values) return trace.values;
  const bytes = Int8Array.from(atob(trace.samples), (letter) => letter.charCodeAt(0));
  return Float32Array.from(bytes, (byte) => (byte === GAP ? NaN : byte / 127));
}

// The rising `places`, moved as little as leaves `gap` between neighbours.
function spreadApart(places, gap) {
  const packed = places.map((place, k) => place - k * gap);
  return packed.map((_, k) => (Math.max(...packed.slice(0, k + 1)) + Math.min(...packed.slice(k))) / 2 + k * gap);
}

// Returns the chart, and each lane's height on it. It is at most `most` px high.
function drawSection({ lanes: stored, band, axis, even, timeLabel = "Seconds after the first arrival" }, most = 560) {
  byId("band").textContent = band;
  byId("horizontal").parentNode.hidden = !stored.some((lane) => lane.horizontal);
  const lanes = byId("horizontal").checked ? stored.map((lane) => ({ ...lane, ...lane.horizontal })) : stored;
  const placed = lanes.every((lane) => lane.km !== null);
  const byDistance = placed && !even && !byId("even").checked;
  byId("even").parentNode.hidden = !placed || even;
  const anyPick = lanes.some((lane) => lane.picks.some((time) => time !== null));
  byId("predicted-key").parentNode.hidden = !anyPick;
  byId("predicted-key").hidden = lanes.every((lane) => lane.predicted.every((time) => time === null));

  const samples = lanes.map(valuesOf);
  const times = extent(lanes.flatMap((lane, k) => [lane.start, lane.start + lane.delta * samples[k].length]));
  const wanted = lanes.map((lane, k) => (byDistance ? lane.km : k));
  const [nearest, farthest] = extent(wanted);
  const swing = byDistance ? (0.55 * (Math.max(farthest - nearest, 0.2 * farthest) || 1)) / Math.max(lanes.length, 6) : 0.48;
  const places = spreadApart(wanted, LEAST_SPACING * swing);
  const [near, far] = extent(places);
  // Once a trace has made way for its neighbour, a scale would be false, so each gets its own distance.
  const toScale = byDistance && places.every((place, k) => Math.abs(place - wanted[k]) < 0.01 * swing);
  const distances = () => lanes.flatMap((lane, k) => (lane.km === null ? [] : [[places[k], tidy(Number(lane.km.toPrecision(3)))]]));
  const anyDistance = lanes.some((lane) => lane.km !== null);
  const y = {
    range: [far + 1.25 * swing, near - 1.25 * swing],
    ticks: toScale ? (range, most) => linearTicks()(range, most / 1.5).filter(([km]) => km >= 0) : distances,
    label: anyDistance ? axis : anyPick ? "Stations, in order of their picks" : "Stations",
  };
  const x = { range: times, ticks: linearTicks(), label: timeLabel };
  const host = byId("section");
  const room = innerHeight - (host.getBoundingClientRect().top - byId("viewer").getBoundingClientRect().top) - 70;
  const height = Math.min(Math.max(room, 320), 70 * lanes.length + 80, most);
  const chart = axes(host, height, x, y, [anyDistance ? 44 : 20, 74]);
  const reach = Math.abs(chart.Y(swing) - chart.Y(0));
  const gain = Number(byId("gain").value);
  lanes.forEach((lane, k) => drawTrace(chart, lane, samples[k], chart.Y(places[k]), reach, gain));
  drawPhases(chart, lanes, places.map(chart.Y), reach);
  drawNames(chart, lanes, places.map(chart.Y));
  return { chart, heights: places.map(chart.Y) };
}

// Where several samples fall on one pixel, their least and greatest are drawn.
function drawTrace(chart, { start, delta }, values, middle, reach, gain) {
  const [origin, step] = [chart.X(start), chart.X(start + delta) - chart.X(start)];
  const stride = Math.max(Math.floor(0.5 / step), 1);
  const end = Math.min(Math.ceil((chart.wide - origin) / step) + 1, values.length);
  const height = (value) => (middle - reach * Math.max(Math.min(gain * value, 1), -1)).toFixed(1);
  let [d, pen] = ["", "M"];
  for (let k = Math.max(Math.floor(-origin / step), 0); k < end; k += stride) {
    let [low, high] = [values[k], values[k]];
    for (let j = k + 1; j < Math.min(k + stride, end); j++) [low, high] = [Math.min(low, values[j]), Math.max(high, values[j])];
    if (!Number.isNaN(low)) d += `${pen}${(origin + k * step).toFixed(1)} ${height(low)}${high > low ? `V${height(high)}` : ""}`;
    pen = Number.isNaN(low) ? "M" : "L";
  }
  draw(chart.area, "path", { class: "trace", d });
}

function drawPhases(chart, lanes, heights, reach) {
  PHASES.forEach((phase, p) => {
    const points = lanes.flatMap((lane, k) => (lane.predicted[p] === null ? [] : [[chart.X(lane.predicted[p]), heights[k]]]));
    if (points.length) draw(chart.area, "polyline", { class: `predicted ${phase}`, points: points.join(" ") });
    lanes.forEach((lane, k) => {
      const [picked, predicted] = [lane.picks[p], lane.predicted[p]];
      if (picked === null) return;
      const ends = { x1: chart.X(picked), x2: chart.X(picked), y1: heights[k] - 0.85 * reach, y2: heights[k] + 0.85 * reach };
      const residual = predicted === null ? "" : `, residual ${(picked - predicted).toFixed(2)} s`;
      const line = draw(chart.area, "line", { class: `pick ${phase}`, ...ends });
      draw(line, "title", {}, `${lane.name} ${phase} at ${picked.toFixed(2)} s${residual}`);
    });
  });
}

// On the right, moved apart where they would overlap.
function drawNames(chart, lanes, heights) {
  const LINE = 12;
  const spread = spreadApart(heights, LINE);
  lanes.forEach((lane, k) => {
    const y = Math.min(Math.max(spread[k], 4 + k * LINE), chart.tall + 8 - (lanes.length - k) * LINE);
    draw(chart.frame, "line", { class: "leader", x1: chart.wide, x2: chart.wide + 7, y1: heights[k], y2: y });
    draw(draw(chart.frame, "text", { class: "name", x: chart.wide + 9, y: y + 3.5 }, shortened(lane.name, 10)), "title", {}, lane.id);
  });
}
