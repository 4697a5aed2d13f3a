// Ties the table, the charts and the viewer together. The report and the review page each `start` it.
document.body.classList.add("scripts");
let view = byId("close-up") && closeView();
let chosen = null;
let charts = [];
let table = null;
let viewer = null; // {show: for another event, draw: for the same one again, and perhaps step}

function drawCharts() {
  // A repeat on a map would show one earthquake twice.
  const rows = (table?.passing ?? []).filter((row) => byId("kind").value === "repeat" || !row.kinds.includes("repeat"));
  const network = !view && byId("map") ? [drawNetwork(rows, reveal)] : [];
  if (!table) return;
  charts = [...(view ? drawPlaces(view, rows, reveal) : network), drawSizes(rows, reveal)];
  charts.forEach((chart) => chart.mark(chosen));
}

// `facts` are pairs of a heading and a text.
function showFacts(title, facts, list = byId("facts")) {
  byId("chosen").textContent = title;
  list.replaceChildren();
  for (const [name, text] of facts.filter(([, text]) => text)) {
    list.appendChild(document.createElement("dt")).textContent = name;
    const value = list.appendChild(document.createElement("dd"));
    [value.textContent, value.className] = [text, name === "Doubts" ? "doubtful" : ""];
  }
}

function mark(row) {
  chosen = row;
  table.mark(row);
  const [closeUp] = charts;
  if (row && view && closeUp && placeOf(row) && !closeUp.holds(placeOf(row))) look({ ...view, centre: placeOf(row) });
  charts.forEach((chart) => chart.mark(row));
}

function choose(row) {
  mark(row);
  viewer.show();
}

// In a narrow window the viewer lies over the page, and only once an event has been clicked. It then has an
// entry in the browser's history, so that Back closes it.
function openViewer() {
  const covers = getComputedStyle(byId("viewer")).position === "fixed";
  if (covers && !history.state?.viewer) history.pushState({ viewer: true }, "");
  byId("viewer").classList.add("open");
}

function closeViewer() {
  byId("viewer").classList.remove("open");
  if (history.state?.viewer) history.back();
}

function reveal(row) {
  openViewer();
  choose(row);
}

function step(by) {
  const place = table.passing.indexOf(chosen);
  const row = table.passing[place < 0 ? 0 : place + by];
  if (row) choose(row);
  return row;
}

function look(at) {
  view = at;
  drawCharts();
}

function zoom(factor) {
  const centre = (factor < 1 && chosen && placeOf(chosen)) || view.centre;
  const size = Math.max(view.tall, view.wide) * factor;
  if (size > 1e-4 && size < 120) look({ centre, tall: view.tall * factor, wide: view.wide * factor });
}

function drawAll() {
  table?.fold();
  drawCharts();
  if (table) [drawFrequencies, viewer.draw].forEach((part) => part());
}

// Keys act wherever the focus is, but in a field that takes text.
function onKeys(actions) {
  addEventListener("keydown", (key) => {
    const isTyping = key.target.matches("input:not([type=checkbox]), textarea, [data-typing]");
    const action = actions[key.key.length === 1 ? key.key.toLowerCase() : key.key];
    if (!action || isTyping || key.altKey || key.ctrlKey || key.metaKey || key.defaultPrevented) return;
    key.preventDefault(); // or an arrow would also change the menu that has the focus
    action(key);
  });
}

function onEvents(name, actions) {
  for (const [id, action] of Object.entries(actions)) byId(id)?.addEventListener(name, action);
}

function start(ownViewer) {
  viewer = { step, ...ownViewer };
  table = byId("table") && new EventTable(reveal, drawCharts);
  if (table) {
    const [previous, next] = [-1, 1].map((by) => () => viewer.step(by));
    const zooms = { reset: () => look(closeView()), "zoom-in": () => zoom(0.5), "zoom-out": () => zoom(2) };
    onEvents("click", { previous, next, close: closeViewer, ...zooms });
    onEvents("change", { even: viewer.draw, horizontal: viewer.draw, gain: viewer.draw });
    onKeys({ ArrowLeft: previous, ArrowRight: next, Escape: closeViewer });
    byId("search").addEventListener("keydown", (key) => {
      if (key.key !== "Enter" || !table.passing.length) return;
      key.target.blur();
      reveal(table.passing[0]);
    });
    if (history.state?.viewer) history.replaceState(null, ""); // after a reload the viewer is closed
    addEventListener("popstate", () => {
      byId("viewer").classList.toggle("open", Boolean(history.state?.viewer));
      viewer.draw();
    });
  }
  drawAll();
  // The body is watched rather than the window, since a scroll bar changes its width too.
  let width = document.body.clientWidth;
  new ResizeObserver(() => {
    if (width !== document.body.clientWidth) requestAnimationFrame(drawAll);
    width = document.body.clientWidth;
  }).observe(document.body);
}
