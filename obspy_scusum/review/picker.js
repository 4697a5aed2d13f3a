// One station's components, on which picks are made. Times are seconds since 1970.
const ZOOM_STEP = 1.6;
const LEAST_SAMPLES = 20; // in view
const DRAG_PX = 3; // a pointer that moves less has clicked

const signed = (seconds) => (seconds < 0 ? "−" : "+") + Math.abs(seconds).toFixed(Math.abs(seconds) < 0.005 ? 3 : 2);
const clockOf = (time) => new Date(Math.round(1000 * time)).toISOString().slice(11, 23);
const bandText = ([low, high]) => (low && high ? `${low}–${high} Hz` : low ? `above ${low} Hz` : "unfiltered");

function peakOf({ start, delta, values }, [from, to]) {
  let peak = 0;
  const end = Math.min((to - start) / delta + 1, values.length);
  for (let k = Math.max(Math.floor((from - start) / delta), 0); k < end; k++) {
    if (Math.abs(values[k]) > peak) peak = Math.abs(values[k]);
  }
  return peak;
}

class Picker {
  // `setPick` is called with a channel, a phase, and a time or null.
  constructor(host, setPick) {
    Object.assign(this, { host, setPick, traces: [], phase: 0, width: null, at: null, drag: null });
    host.addEventListener("pointerdown", (down) => this.press(down));
    host.addEventListener("pointermove", (move) => this.move(move));
    host.addEventListener("pointerup", (up) => this.release(up));
    host.addEventListener("pointercancel", () => ((this.drag = null), this.draw()));
    host.addEventListener("pointerleave", () => ((this.at = null), this.drawCursor()));
    host.addEventListener("wheel", (wheel) => {
      if (!this.chart) return;
      wheel.preventDefault();
      this.zoom(ZOOM_STEP ** Math.max(Math.min(wheel.deltaY / 100, 1), -1), this.placeOf(wheel).time);
    }, { passive: false });
  }

  // The window and the cursor stay as they are if `isSame`, as after a pick or with another band.
  show(station, traces, zero, span, isSame) {
    Object.assign(this, { station, traces, zero, span });
    if (isSame && this.range) this.draw();
    else this.frame();
  }

  // The time and the trace under the mouse, unless a key has moved the cursor since.
  get pointer() {
    return this.at && this.chart && this.placeOf(this.at);
  }

  arrival(p) {
    return this.station.picks[p]?.time ?? this.station.predicted[p];
  }

  // From P to S; or, once the reviewer has zoomed, as closely around the phase that was last looked at.
  frame() {
    const [p, s] = [0, 1].map((k) => this.arrival(k));
    const apart = Math.max(p && s ? s - p : 0, (this.span[1] - this.span[0]) / (p && s ? 16 : 4));
    this.cursor = this.arrival(this.phase) ?? p ?? s ?? this.zero;
    if (this.width) this.look(this.cursor - this.width / 2, this.width);
    else if (p ?? s) this.look((p ?? s) - 0.6 * apart, 2.6 * apart);
    else this.look(this.span[0], Infinity);
  }

  look(from, width) {
    const [first, last] = this.span;
    width = Math.min(width, last - first);
    from = Math.min(Math.max(from, first), last - width);
    this.range = [from, from + width];
    this.draw();
  }

  zoom(factor, about = this.pointer?.time ?? this.cursor) {
    const [from, to] = this.range;
    this.width = Math.min(Math.max((to - from) * factor, LEAST_SAMPLES * this.traces[0].delta), this.span[1] - this.span[0]);
    this.look(about - ((about - from) * this.width) / (to - from), this.width);
  }

  reset() {
    this.width = null;
    this.frame();
  }

  moveCursor(time) {
    this.at = null;
    this.cursor = Math.min(Math.max(time, this.span[0]), this.span[1]);
    const [from, to] = this.range;
    if (this.cursor < from || this.cursor > to) this.look(this.cursor - (to - from) / 2, to - from);
    else this.drawCursor();
  }

  nudge(steps) {
    const step = Math.max((this.range[1] - this.range[0]) / 400, this.traces[0].delta);
    this.moveCursor((this.pointer?.time ?? this.cursor) + steps * step);
  }

  goTo(p) {
    this.phase = p;
    this.moveCursor(this.arrival(p) ?? this.cursor);
  }

  // On the trace under the pointer. Else on the pick's own, or P on the vertical and S on a horizontal.
  pick(p, time = this.pointer?.time ?? this.cursor, trace = this.pointer?.trace) {
    const own = this.traces.find(({ id }) => id === this.station.picks[p]?.id);
    const usual = this.traces.find(({ vertical }) => vertical === (p === 0));
    [this.phase, this.cursor] = [p, time];
    this.setPick((trace ?? own ?? usual ?? this.traces[0]).id, PHASES[p], time);
  }

  unpick() {
    const away = (p) => Math.abs(this.station.picks[p].time - (this.pointer?.time ?? this.cursor));
    const [p] = [0, 1].filter((k) => this.station.picks[k]).sort((a, b) => away(a) - away(b));
    if (p === undefined) tell(`${this.station.name} has no pick to delete.`, true);
    else this.setPick(this.station.picks[p].id, PHASES[p], null);
  }

  placeOf({ clientX, clientY }) {
    const box = this.chart.border.getBoundingClientRect();
    const share = Math.min(Math.max((clientX - box.left) / this.chart.wide, 0), 1);
    const lane = Math.floor(((clientY - box.top) / this.chart.tall) * this.traces.length);
    return { time: this.range[0] + share * (this.range[1] - this.range[0]), trace: this.traces[lane] };
  }

  press(down) {
    if (!this.chart || down.button) return;
    const phase = down.target.dataset.phase;
    const held = phase && this.station.picks[phase].time;
    this.drag = { x: down.clientX, from: this.range[0], phase: phase && Number(phase), held, time: held, isMoved: false };
    this.host.setPointerCapture(down.pointerId);
  }

  move(move) {
    if (!this.chart) return;
    const { drag } = this;
    this.at = move.pointerType === "touch" || drag ? null : move;
    if (!drag) return this.drawCursor();
    drag.isMoved ||= Math.abs(move.clientX - drag.x) >= DRAG_PX;
    if (!drag.isMoved) return;
    const width = this.range[1] - this.range[0];
    const shift = ((move.clientX - drag.x) / this.chart.wide) * width;
    if (!drag.held) return this.look(drag.from - shift, width);
    this.cursor = drag.time = Math.min(Math.max(drag.held + shift, this.range[0]), this.range[1]);
    this.chart.area.querySelector(`.mark.${PHASES[drag.phase]}`).setAttribute("transform", `translate(${this.chart.X(drag.time - this.zero)})`);
    this.drawCursor();
  }

  release(up) {
    const { drag } = this;
    this.drag = null;
    if (!drag) return;
    if (drag.isMoved && drag.held) this.pick(drag.phase, drag.time, null);
    if (!drag.isMoved) this.moveCursor(this.placeOf(up).time);
  }

  draw() {
    const { host, traces, zero } = this;
    this.chart = null;
    if (!traces.length || !host.clientWidth) return host.replaceChildren();
    const x = { range: this.range.map((time) => time - zero), ticks: linearTicks(), label: `Seconds after ${clockOf(zero)}` };
    const names = () => traces.map(({ id }, k) => [k, shortened(id.split(".").at(-1), 5)]);
    const y = { range: [traces.length - 0.5, -0.5], ticks: names, label: "" };
    const chart = (this.chart = axes(host, Math.min(Math.max(0.44 * (innerHeight - ABOVE_AND_BETWEEN_PX), 220), 420), x, y, [44, 8]));
    // One scale for all, since S is told from P by which components are loud.
    const peak = Math.max(...traces.map((trace) => peakOf(trace, this.range))) || 1;
    const gain = Number(byId("gain").value) / peak;
    const reach = (0.49 * chart.tall) / traces.length;
    traces.forEach((trace, k) => drawTrace(chart, { ...trace, start: trace.start - zero }, trace.values, chart.Y(k), reach, gain));
    const scale = `${bandText(traces[0].band)}, ${tidy(Number((1 / traces[0].delta).toPrecision(6)))} samples/s, peak ${tidy(Number(peak.toPrecision(2)))}`;
    draw(chart.area, "text", { class: "name halo", x: 4, y: chart.tall - 4 }, scale);
    PHASES.forEach((phase, p) => this.drawPhase(phase, p));
    this.cursorLine = draw(chart.area, "line", { class: "cursor", y2: chart.tall, "pointer-events": "none" });
    this.drawCursor();
  }

  drawPhase(phase, p) {
    const { chart, zero } = this;
    const [pick, predicted] = [this.station.picks[p], this.station.predicted[p]];
    if (predicted) draw(chart.area, "path", { class: `predicted ${phase}`, d: `M${chart.X(predicted - zero)} 0v${chart.tall}` });
    if (!pick) return;
    const mark = draw(chart.area, "g", { class: `mark ${phase}`, transform: `translate(${chart.X(pick.time - zero)})` });
    const label = [phase, pick.residual !== null && `${signed(pick.residual)} s`, pick.author && `by ${pick.author}`];
    draw(mark, "line", { class: "pick", y2: chart.tall });
    draw(mark, "text", { class: "residual halo", x: -4, y: 11 + 11 * p, "text-anchor": "end" }, label.filter(Boolean).join(" "));
    draw(mark, "line", { class: "grip", y2: chart.tall, "data-phase": String(p) });
  }

  drawCursor() {
    if (!this.chart) return;
    const time = this.pointer?.time ?? this.cursor;
    for (const end of ["x1", "x2"]) this.cursorLine.setAttribute(end, this.chart.X(time - this.zero));
    byId("cursor-time").textContent = clockOf(time);
  }
}
