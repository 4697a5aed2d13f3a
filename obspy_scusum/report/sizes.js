// Size against time, and the frequency of sizes. A level is a magnitude, or the logarithm of another size.
const CHART_HEIGHT = 215;
const TIME_STEPS = [1, 2, 5, 10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200];
const DAY = 86400;
const levelTicks = (kind) => (kind === "magnitude" ? linearTicks() : powerTicks);
const iso = (seconds) => new Date(1000 * seconds).toISOString();

// Parts of the time that lie far apart stand side by side, with a narrow break between.
function timeAxis(parts) {
  const pause = (0.02 * parts.reduce((sum, [start, end]) => sum + end - start, 0)) / Math.max(parts.length / 5, 1);
  let length = -pause;
  const offsets = parts.map(([start, end]) => (length += pause + end - start) - (end - start));
  function place(time) {
    const k = Math.max(parts.findLastIndex(([start]) => start <= time), 0);
    return offsets[k] + Math.min(time, parts[k][1]) - parts[k][0];
  }
  function ticks(_, most) {
    if (parts.length > 1) {
      let last = -Infinity;
      const spaced = parts.filter((_, k) => offsets[k] - last > (1.6 * length) / most && ((last = offsets[k]), true));
      return spaced.map(([start]) => [place(start), iso(start).slice(0, 16).replace("T", " ")]);
    }
    const step = TIME_STEPS.find((seconds) => length / seconds <= most) ?? DAY * Math.ceil(length / DAY / most);
    const label = (time) => (time % DAY ? iso(time).slice(11, step < 60 ? 19 : 16) : iso(time).slice(length > 300 * DAY ? 0 : 5, 10));
    return multiples(parts[0], step).map((time) => [place(time), label(time)]);
  }
  return { range: [0, length], ticks, place, label: `Time (UTC), from ${iso(parts[0][0]).slice(0, 10)}` };
}

function drawSizes(rows, choose) {
  const { time, level } = DATA.events;
  const x = timeAxis(DATA.time?.parts ?? [padded(extent(time.length ? time : [Date.now() / 1000]), 0.02, 60)]);
  const known = level.filter((value) => value !== null);
  const range = padded(known.length ? extent(known) : [0, 1], 0.12, 1);
  const foot = range[0] - 0.05 * (range[1] - range[0]); // where the events with no size lie
  const unsized = known.length < level.length;
  const ticks = (_, most) => [...levelTicks(DATA.size.kind)(range, most), ...(unsized ? [[foot, "none"]] : [])]
    .filter(([y]) => !unsized || y === foot || y > 2 * range[0] - foot);
  const y = { range: [unsized ? 2 * foot - range[0] : range[0], range[1]], ticks, label: DATA.size.label };
  const chart = axes(byId("sizes"), CHART_HEIGHT, x, y);
  for (const [kind, title] of [["missing", "not searched"], ["partly", "partly searched"]]) {
    for (const [start, end] of DATA.time?.[kind] ?? []) {
      const [left, right] = [chart.X(x.place(start)), chart.X(x.place(end))];
      draw(draw(chart.area, "rect", { class: kind, x: left, width: right - left, height: chart.tall }), "title", {}, title);
    }
  }
  return scatter(chart, rows, ({ index }) => ({ x: chart.X(x.place(time[index])), y: chart.Y(level[index] ?? foot) }), choose);
}

function drawFrequencies() {
  const { kind, label, bins, fit } = DATA.frequencies;
  byId("frequencies").parentNode.hidden = !bins.length;
  byId("b-value").hidden = !fit;
  if (!bins.length) return;
  const x = { range: padded(extent(bins.map(([level]) => level)), 0.06, 1), ticks: levelTicks(kind), label, spacing: kind === "magnitude" ? 26 : 45 };
  const top = Math.max(Math.log10(bins[0][2]), 0.7);
  const ticks = (range, most) => powerTicks([0, range[1]], most);
  const chart = axes(byId("frequencies"), CHART_HEIGHT, x, { range: [-0.08 * top, 1.3 * top], ticks, label: "Events" });
  const Y = (count) => chart.Y(Math.log10(count));
  for (const [level, count, cumulative] of bins) {
    draw(chart.area, "rect", { class: "bin", x: chart.X(level) - 2, y: Y(count) - 2, width: 4, height: 4 });
    draw(chart.area, "circle", { class: "cumulative", cx: chart.X(level), cy: Y(cumulative), r: 2.2 });
  }
  if (fit) draw(chart.area, "polyline", { class: "scale", points: fit.ends.map(([m, n]) => [chart.X(m), Y(n)]).join(" ") });
  ["● this size or larger  □ in a bin", fit?.text ?? ""].forEach((text, k) =>
    draw(chart.area, "text", { class: "name", x: chart.wide - 4, y: 12 * (k + 1), "text-anchor": "end" }, text));
}
