// One event's waveforms, by distance if every station has one.
const SECTIONS = JSON.parse(byId("section-data").textContent);
const GAP = -128;
const PHASES = ["P", "S"];

function drawSection({ lanes: stored, band, axis, even }) {
  byId("band").textContent = band;
  byId("horizontal").parentNode.hidden = !stored.some((lane) => lane.horizontal);
  const lanes = byId("horizontal").checked ? stored.map((lane) => ({ ...lane, ...lane.horizontal })) : stored;
  const placed = lanes.every((lane) => lane.km !== null);
  const byDistance = placed && !even && !byId("even").checked;
  byId("even").parentNode.hidden = !placed || even;
  const anyPick = lanes.some((lane) => lane.picks.some((time) => time !== null));
  byId("predicted-key").parentNode.hidden = !anyPick;
  byId("predicted-key").hidden = lanes.every((lane) => lane.predicted.every((time) => time === null));

  const samples = lanes.map((lane) => Int8Array.from(atob(lane.samples), (letter) => letter.charCodeAt(0)));
  const times = extent(lanes.flatMap((lane, k) => [lane.start, lane.start + lane.delta * samples[k].length]));
  const places = lanes.map((lane, k) => (byDistance ? lane.km : k));
  const [near, far] = extent(places);
  const swing = byDistance ? (0.55 * (Math.max(far - near, 0.2 * far) || 1)) / Math.max(lanes.length, 6) : 0.48;
  const distances = () => lanes.flatMap((lane, k) => (lane.km === null ? [] : [[k, tidy(Number(lane.km.toPrecision(3)))]]));
  const anyDistance = lanes.some((lane) => lane.km !== null);
  const y = {
    range: [far + 1.25 * swing, near - 1.25 * swing],
    ticks: byDistance ? (range, most) => linearTicks()(range, most / 1.5).filter(([km]) => km >= 0) : distances,
    label: anyDistance ? axis : anyPick ? "Stations, in order of their picks" : "Stations",
  };
  const x = { range: times, ticks: linearTicks(), label: "Seconds after the first arrival" };
  const host = byId("section");
  const room = innerHeight - (host.getBoundingClientRect().top - byId("viewer").getBoundingClientRect().top) - 70;
  const height = Math.min(Math.max(room, 320), 70 * lanes.length + 80, 560);
  const chart = axes(host, height, x, y, [anyDistance ? 44 : 20, 74]);
  const reach = Math.abs(chart.Y(swing) - chart.Y(0));
  lanes.forEach((lane, k) => drawTrace(chart, lane, samples[k], chart.Y(places[k]), reach));
  drawPhases(chart, lanes, places.map(chart.Y), reach);
  drawNames(chart, lanes, places.map(chart.Y));
}

function drawTrace(chart, lane, samples, middle, reach) {
  const gain = Number(byId("gain").value);
  let [d, pen] = ["", "M"];
  samples.forEach((sample, k) => {
    const y = middle - reach * Math.max(Math.min((gain * sample) / 127, 1), -1);
    if (sample !== GAP) d += `${pen}${chart.X(lane.start + k * lane.delta).toFixed(1)} ${y.toFixed(1)}`;
    pen = sample === GAP ? "M" : "L";
  });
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
  const packed = heights.map((y, k) => y - k * LINE);
  lanes.forEach((lane, k) => {
    const middle = (Math.max(...packed.slice(0, k + 1)) + Math.min(...packed.slice(k))) / 2;
    const y = Math.min(Math.max(middle, 4), chart.tall - lanes.length * LINE + 8) + k * LINE;
    draw(chart.frame, "line", { class: "leader", x1: chart.wide, x2: chart.wide + 7, y1: heights[k], y2: y });
    draw(draw(chart.frame, "text", { class: "name", x: chart.wide + 9, y: y + 3.5 }, shortened(lane.name, 10)), "title", {}, lane.id);
  });
}
