// The viewer's waveforms: a section of one page of stations, above the picker of one station.
const ABOVE_AND_BETWEEN_PX = 300; // of the window, that the section and the picker cannot have
const LEAST_FOR_RESIDUALS_PX = 400; // on a narrower section they would hide the onsets
const PATIENCE_MS = 400; // after which the stored sketches stand in for a slow source

function unpacked(traces) {
  for (const trace of Object.values(traces).flat()) {
    const text = atob(trace.floats);
    const bytes = new Uint8Array(text.length);
    for (let k = 0; k < text.length; k++) bytes[k] = text.charCodeAt(k);
    trace.values = new Float32Array(bytes.buffer);
  }
  return traces;
}

// What to ask the server for.
function samplesWanted({ stations, spans, band }, page) {
  const names = stations.filter((station) => station.page === page).map(({ name }) => name);
  return { stations: names.sort(), span: spans[page], band: byId("filter").value ? byId("filter").value.split(" ").map(Number) : band };
}

class Waveforms {
  constructor(setPick) {
    this.picker = new Picker(byId("components"), setPick);
    byId("section").addEventListener("click", (click) => this.click(click));
    onEvents("change", {
      filter: () => this.load(true),
      station: () => this.choose(byId("station").value),
      sensor: () => this.drawPicker(true),
    });
  }

  // For the same event, the stations stay on their pages and the samples are kept, though the origin moved.
  show(view) {
    const isSame = view.id !== null && view.id === this.view?.id;
    if (isSame) {
      const pages = new Map(this.view.stations.map(({ name, page }) => [name, page]));
      const stations = view.stations.filter(({ name }) => pages.has(name)).map((own) => ({ ...own, page: pages.get(own.name) }));
      view = { ...view, spans: this.view.spans, stations: stations.sort((a, b) => a.page - b.page) };
    }
    this.view = view;
    byId("filter").options[0].text = `usual, ${bandText(view.band)}`;
    byId("station").replaceChildren(...view.stations.map(({ name, km, picks }) => {
      const picked = PHASES.filter((_, p) => picks[p]).join("");
      return new Option([name, km !== null && `${tidy(Number(km.toPrecision(3)))} km`, picked].filter(Boolean).join(" · "), name);
    }));
    if (isSame) return this.draw();
    [this.name, this.picker.width, this.picker.phase] = [null, null, 0];
    this.load(false);
  }

  get station() {
    return this.view.stations.find(({ name }) => name === this.name) ?? this.view.stations[0];
  }

  // Whether the picker shows the present event's own samples.
  get isPickable() {
    return !this.isLoading && Boolean(this.picker.chart);
  }

  async load(isSame) {
    this.request?.abort();
    const { signal } = (this.request = new AbortController());
    this.setLoading(true);
    const sketch = (why) => {
      [this.traces, this.why] = [unpacked(this.view.sketches), why];
      this.setLoading(false);
      this.draw(false);
    };
    if (!this.station) return sketch("The store has no stations yet.");
    const slow = setTimeout(() => signal.aborted || sketch("Reading the waveforms…"), PATIENCE_MS);
    const answer = await ask("waveforms", samplesWanted(this.view, this.station.page), signal).catch((error) => ({ reason: error.message }));
    clearTimeout(slow);
    if (signal.aborted) return;
    if (answer.reason) return sketch(`No picking: ${answer.reason}`);
    [this.traces, this.why] = [unpacked(answer.traces), ""];
    this.name ??= this.view.stations.find(({ name }) => this.traces[name])?.name;
    this.setLoading(false);
    this.draw(isSame);
    this.loaded?.();
  }

  setLoading(isLoading) {
    this.isLoading = isLoading;
    byId("viewer").classList.toggle("loading", isLoading);
  }

  choose(name) {
    const { page } = this.station;
    this.name = name;
    if (this.station.page === page || (this.why && Object.keys(this.traces).length)) this.draw(false);
    else this.load(false);
  }

  step(by) {
    const next = this.view.stations[this.view.stations.indexOf(this.station) + by];
    if (next) this.choose(next.name);
  }

  click({ clientX, clientY }) {
    if (!this.section) return;
    const { chart, heights, lanes } = this.section;
    const box = chart.border.getBoundingClientRect();
    const away = heights.map((y) => Math.abs(box.top + y - clientY));
    this.choose(lanes[away.indexOf(Math.min(...away))].name);
    const seconds = (clientX - box.left - chart.X(0)) / (chart.X(1) - chart.X(0));
    if (this.isPickable && clientX <= box.right) this.picker.moveCursor(this.view.zero + seconds);
  }

  draw(isSame = true) {
    if (!this.view || this.isLoading) return;
    const lanes = this.view.stations.filter(({ name }) => this.traces[name]).map((station) => this.laneOf(station));
    const sketches = lanes.length ? " These are the store's sketches." : " The store has no sketches of this.";
    byId("no-waveforms").hidden = !this.why;
    byId("no-waveforms").textContent = this.why.replace(/\b$/, ".") + sketches;
    byId("waveforms").hidden = Boolean(this.why) && !lanes.length;
    byId("picking").hidden = Boolean(this.why);
    this.section = null;
    if (lanes.length && byId("section").clientWidth) this.drawSection(lanes);
    else byId("section").replaceChildren();
    this.drawPicker(isSame);
  }

  // As the report's section takes it, with times in seconds after the event's.
  laneOf(station) {
    const { zero } = this.view;
    const traces = this.traces[station.name];
    function scaled(trace) {
      const peak = peakOf(trace, [-Infinity, Infinity]) || 1;
      return { id: trace.id, start: trace.start - zero, delta: trace.delta, values: trace.values.map((value) => value / peak) };
    }
    const picked = (p) => traces.find(({ id }) => id === station.picks[p]?.id);
    const horizontal = [picked(1), ...traces].find((trace) => trace?.vertical === false);
    return {
      ...station,
      ...scaled(traces[0]),
      horizontal: horizontal && scaled(horizontal),
      picks: station.picks.map((pick) => pick && pick.time - zero),
      predicted: station.predicted.map((time) => time && time - zero),
      residuals: station.picks.map((pick) => pick?.residual ?? null),
    };
  }

  drawSection(lanes) {
    const { view } = this;
    const timeLabel = `Seconds after ${clockOf(view.zero)}`;
    const most = this.why ? 560 : Math.max(0.55 * (innerHeight - ABOVE_AND_BETWEEN_PX), 280);
    const { chart, heights } = drawSection({ lanes, band: "", axis: view.axis, even: view.even, timeLabel }, most);
    this.section = { chart, heights, lanes };
    const current = heights[lanes.findIndex(({ name }) => name === this.station.name)];
    if (current && !this.why) chart.area.prepend(draw(chart.area, "rect", { class: "current", y: current - 9, width: chart.wide, height: 18 }));
    for (const { time, label } of view.neighbours) {
      draw(chart.area, "path", { class: "neighbour", d: `M${chart.X(time - view.zero)} 0v${chart.tall}` });
      const x = chart.X(time - view.zero);
      const side = x > chart.wide - 80 ? { x: x - 3, "text-anchor": "end" } : { x: x + 3 };
      draw(chart.area, "text", { class: "residual halo doubtful", y: 10, ...side }, `listed ${label}`);
    }
    if (chart.wide < LEAST_FOR_RESIDUALS_PX) return;
    lanes.forEach((lane, k) => lane.residuals.forEach((residual, p) => {
      const place = { x: chart.X(lane.picks[p]) - 3, y: heights[k] - 3, "text-anchor": "end" };
      if (residual !== null) draw(chart.area, "text", { class: `residual halo ${PHASES[p]}`, ...place }, signed(residual));
    }));
  }

  // Of a station's several sensors, that which was picked comes first.
  drawPicker(isSame) {
    const { station, view } = this;
    if (!station) return;
    const all = (!this.why && this.traces[station.name]) || [];
    const sensors = [...new Map(all.map(({ sensor, id }) => [sensor, id.split(".").slice(-2).join(".").slice(0, -1)]))];
    const picked = all.find(({ id }) => station.picks.some((pick) => pick?.id === id));
    const sensor = isSame && byId("sensor").value ? Number(byId("sensor").value) : (picked?.sensor ?? 0);
    byId("sensor").replaceChildren(...sensors.map(([k, name]) => new Option(name.replace(/^\./, ""), k, false, k === sensor)));
    byId("sensor").hidden = sensors.length < 2;
    byId("station").value = station.name;
    this.picker.show(station, all.filter((trace) => trace.sensor === sensor), view.zero, view.spans[station.page], isSame);
    if (!all.length) byId("components").textContent = `${station.name} has no data here.`;
  }
}
