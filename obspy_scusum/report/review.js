// Ties the table, the charts and the viewer together.
document.body.classList.add("scripts");
let view = byId("close-up") && closeView();
let chosen = null;
let charts = [];
const table = byId("table") && new EventTable(reveal, drawCharts);

function drawCharts() {
  const network = !view && byId("map") ? [drawNetwork(table ? table.passing : [], reveal)] : [];
  if (!table) return;
  charts = [...(view ? drawPlaces(view, table.passing, reveal) : network), drawSizes(table.passing, reveal)];
  charts.forEach((chart) => chart.mark(chosen));
}

function drawViewer() {
  const section = SECTIONS[chosen.index];
  const [type, magnitude] = [table.cell(chosen, "Type"), table.cell(chosen, "Magnitude")];
  const flags = table.cell(chosen, "Flags").split(" ").filter(Boolean);
  const doubts = flags.map((word) => DATA.flags[word]).join("; ");
  byId("chosen").textContent = chosen.cells[0] + (magnitude && ` · ${type} ${magnitude}`);
  const cells = table.headings.map((heading, k) => [heading.textContent, chosen.cells[k]]).slice(1);
  const [verdict, listed, id] = ["", " magnitude", " id"].map((name) => table.cell(chosen, `Reference${name}`));
  const reference = [verdict, listed && `magnitude ${listed}`, id && `id ${id}`].filter(Boolean).join(", ");
  const facts = [["Doubts", doubts], ...(section ? [...section.facts, ["Reference", reference]] : cells)];
  byId("facts").replaceChildren();
  for (const [name, text] of facts.filter(([, text]) => text)) {
    byId("facts").appendChild(document.createElement("dt")).textContent = name;
    const value = byId("facts").appendChild(document.createElement("dd"));
    [value.textContent, value.className] = [text, name === "Doubts" ? "doubtful" : ""];
  }
  [byId("waveforms").hidden, byId("no-waveforms").hidden] = [!section, Boolean(section)];
  if (section && byId("section").clientWidth) drawSection(section);
}

function choose(row) {
  chosen = row;
  table.mark(row);
  const [closeUp] = charts;
  if (view && closeUp && placeOf(row) && !closeUp.holds(placeOf(row))) look({ ...view, centre: placeOf(row) });
  charts.forEach((chart) => chart.mark(row));
  drawViewer();
}

// In a narrow window the viewer lies over the page, and only once an event has been clicked.
function reveal(row) {
  byId("viewer").classList.add("open");
  choose(row);
}

function step(by) {
  const row = table.passing[Math.max(table.passing.indexOf(chosen) + by, 0)];
  if (row) choose(row);
}

function look(at) {
  view = at;
  drawCharts();
}

function zoom(factor) {
  const centre = (factor < 1 && placeOf(chosen)) || view.centre;
  const size = Math.max(view.tall, view.wide) * factor;
  if (size > 1e-4 && size < 120) look({ centre, tall: view.tall * factor, wide: view.wide * factor });
}

function drawAll() {
  drawCharts();
  if (table) [drawFrequencies, drawViewer].forEach((part) => part());
}

if (table) {
  const largest = table.rows[byId("largest")?.dataset.row ?? 0];
  const close = () => byId("viewer").classList.remove("open");
  const clicks = {
    largest: () => reveal(largest),
    previous: () => step(-1),
    next: () => step(1),
    close,
    reset: () => look(closeView()),
    "zoom-in": () => zoom(0.5),
    "zoom-out": () => zoom(2),
  };
  const changes = { even: drawViewer, horizontal: drawViewer, gain: drawViewer };
  const keys = { ArrowLeft: clicks.previous, ArrowRight: clicks.next, Escape: close };
  for (const [id, action] of Object.entries(clicks)) byId(id)?.addEventListener("click", action);
  for (const [id, action] of Object.entries(changes)) byId(id)?.addEventListener("change", action);
  addEventListener("keydown", (key) => key.altKey || key.target.matches("input, select") || keys[key.key]?.());
  choose(largest);
}
drawAll();
// The body is watched rather than the window, since a scroll bar changes its width too.
let width = document.body.clientWidth;
new ResizeObserver(() => {
  if (width !== document.body.clientWidth) requestAnimationFrame(drawAll);
  width = document.body.clientWidth;
}).observe(document.body);
