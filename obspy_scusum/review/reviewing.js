// Stepping through a store's events and deciding on them. The table is a part of the store, renewed as that changes.
const POLL_MS = 2000;
const STATUS_COLOURS = { automatic: "", confirmed: "good", rejected: "bad" };
const MAIN_FACTS = ["Doubts", "Direction", "Origin", "Fit", "Size"]; // the others go under the waveforms
const waveforms = new Waveforms(setPick);
const undoable = []; // this tab's decisions, as {id, number}
const revisions = new Map(); // by id, the revision that this tab last showed
let shown = null; // the event in the viewer, or with no id a time
let listings = 0; // counts the requests for the table, so that a late answer is dropped
let renewal = null;
let draft = null; // a field of the form that is being typed in for an event that has not yet come
const FIELDS = { event_type: byId("type"), comment: byId("comment") };

// The table and the charts

async function list(asked = { again: true, ...DATA.span }) {
  clearTimeout(renewal);
  const number = ++listings;
  const { rows, charts: data } = await ask("events", asked);
  if (number !== listings) return;
  const [scrolled, hadPlaces] = [byId("rows").scrollTop, DATA.events.place.some(Boolean)];
  DATA = data;
  byId("table").innerHTML = rows; // from the report's template, in which all text is escaped
  table.read();
  byId("rows").scrollTop = scrolled;
  if (view && !(asked.again && hadPlaces)) view = closeView();
  drawCharts();
  drawFrequencies();
  mark(rowOf(shown?.id));
  showProgress();
}

// Not while actions wait: a run of quick verdicts costs one renewal, and none takes the place of a jump.
function listSoon() {
  clearTimeout(renewal);
  renewal = setTimeout(() => (waiting.length ? listSoon() : list().catch((error) => tell(error.message, true))), 400);
}

const rowOf = (id) => table.rows.find((row) => row.id === id) ?? null;

function showProgress() {
  byId("progress").textContent = DATA.progress;
  for (const side of ["earlier", "later"]) {
    byId(side).textContent = `${DATA[side].toLocaleString("en")} ${side}`;
    byId(side).hidden = !DATA[side];
  }
}

async function turnPage(asked) {
  await saveEdits();
  await list(asked);
  if (table.passing.length) await openEvent(table.passing[0].id);
}

// The viewer

function display(next) {
  const typed = next.id === shown?.id ? edits() : {};
  shown = next;
  revisions.set(next.id, next.revision);
  showFacts(next.title, next.facts.filter(([name]) => MAIN_FACTS.includes(name)));
  showFacts(next.title, next.facts.filter(([name]) => !MAIN_FACTS.includes(name)), byId("more-facts"));
  [byId("verdict").hidden, byId("adding").hidden] = [!next.id, Boolean(next.id)];
  for (const id of ["pick-p", "pick-s", "unpick"]) byId(id).hidden = !next.id;
  const status = next.status === "automatic" ? "unreviewed" : next.status;
  byId("status").textContent = next.preliminary ? `preliminary, ${status}` : status;
  byId("status").className = `tag ${STATUS_COLOURS[next.status] ?? ""}`;
  byId("type").options[0].text = next.suspected ? `${next.suspected}, suspected` : "No type";
  for (const [name, field] of Object.entries(FIELDS)) {
    if (field !== draft) field.value = typed[name] ?? next[name] ?? "";
  }
  byId("decisions").replaceChildren(...next.decisions.map(({ number, text }) => {
    const [item, button] = ["li", "button"].map((name) => document.createElement(name));
    button.textContent = "Undo";
    button.addEventListener("click", () => inTurn(() => undo({ id: next.id, number })));
    item.append(button, text);
    return item;
  }));
  waveforms.show(next);
  mark(rowOf(next.id));
}

// Shows an event that may lie outside the table, or a time.
async function go(next) {
  display(next);
  if (next.id && !rowOf(next.id)) await list({ around: next.zero });
}

async function openEvent(id) {
  await go(await ask("event", { id }));
}

async function openTime(text) {
  await saveEdits();
  display(await ask("moment", { text }));
  tell("");
}

// In the table's order; past its end, by time through the rest of the store.
async function move(by) {
  if (!shown) return table.passing.length && openEvent(table.passing[0].id);
  if (!shown.id) return openTime(iso(shown.zero + (by * (shown.spans[0][1] - shown.spans[0][0])) / 1.5));
  await saveEdits();
  const row = neighbour(by);
  if (row) return openEvent(row.id);
  const isByTime = table.order.name === table.headings[0].textContent && !byId("search").value;
  const backwards = by < 0 !== table.order.descending;
  const { found } = isByTime ? await ask("beside", { id: shown.id, time: shown.zero, backwards, show: byId("kind").value }) : {};
  if (found) return go(found);
  // An error, so that the keys that wait are dropped rather than applied to this event again.
  throw Object.assign(new Error(`That was the ${by < 0 ? "first" : "last"} of these events.`), { isMild: true });
}

// The next row that shows, also from one that does not.
function neighbour(by) {
  const rows = by > 0 ? table.sorted : [...table.sorted].reverse();
  const [passing, place] = [new Set(table.passing), rows.indexOf(rowOf(shown.id))];
  return place < 0 ? null : rows.slice(place + 1).find((row) => passing.has(row));
}

// Has the server read the next event's waveforms while this one is looked at.
async function readAhead() {
  const row = shown.id && neighbour(1);
  if (!row || waiting.length) return;
  const next = await ask("event", { id: row.id });
  await ask("waveforms", samplesWanted(next, 0));
}

// Decisions

// What the form says otherwise than the store.
function edits() {
  if (!shown?.id) return {};
  const typed = Object.entries(FIELDS).filter(([name, field]) => field !== draft && field.value.trim() !== shown[name]);
  return Object.fromEntries(typed.map(([name, field]) => [name, field.value.trim()]));
}

const lastChange = ({ decisions }) => (decisions.length ? ` Its last decision: ${decisions.at(-1).text}.` : "");

// After a refusal the event is shown as it now is, and what was typed stays in the form.
async function change(name, fields) {
  try {
    return await ask(name, { revision: revisions.get(fields.id), ...fields });
  } catch (error) {
    waveforms.draw();
    if (error.status !== 409) throw new Error(`Not saved: ${error.message}`);
    await openEvent(fields.id);
    throw new Error(`Not saved: this event was changed elsewhere, and is shown as it now is.${lastChange(shown)}`);
  }
}

function record(next) {
  undoable.push({ id: next.id, number: next.decisions.at(-1).number });
  table.kept.add(next.id); // or one could not step back to it
  display(next);
}

async function saveEdits(verdict = {}) {
  const fields = { ...edits(), ...verdict };
  if (!Object.keys(fields).length) return;
  record(await change("mark", { id: shown.id, ...fields }));
  tell(`Saved for ${shown.title}: ${verdict.status ?? Object.keys(fields).join(" and ").replace("_", " ")}.`);
  listSoon();
}

function judge(status) {
  inTurn(async () => {
    if (!shown?.id) return;
    await saveEdits({ status });
    await move(1).catch((error) => {
      error.message = `${byId("notice").textContent} ${error.message}`;
      throw error;
    });
  });
}

function setPick(channel, phase, time) {
  const { id } = shown;
  if (!id) return tell("Add the event first, and then pick it.", true);
  inTurn(async () => {
    const moved = await change("pick", { id, channel, phase, time });
    for (const name of rowOf(id) ? ["place", "errors", "bearing"] : []) DATA.events[name][rowOf(id).index] = moved.charts[name][0];
    drawCharts();
    record(moved);
    tell(`Saved: ${phase} ${time === null ? "deleted" : `at ${clockOf(time)}`} on ${channel}.`);
    listSoon();
  });
}

async function add() {
  if (shown?.id !== null) return byId("time").focus();
  tell("Picking and locating…");
  const { pointer, cursor } = waveforms.picker;
  const added = await ask("add", { time: waveforms.isPickable ? (pointer?.time ?? cursor) : shown.zero });
  record(added);
  const isPicked = added.stations.some(({ picks }) => picks.some(Boolean));
  tell(isPicked ? "Added and confirmed. Check its picks." : "Added with no picks, since none was clear. Pick it with P and S.");
  await list();
  if (!rowOf(added.id)) await list({ around: added.zero });
}

async function undo(decision = undoable.at(-1)) {
  if (!decision) throw new Error("This tab has nothing to undo. An event's earlier decisions are listed under its waveforms.");
  const { undone, view: next } = await change("undo", decision);
  const place = undoable.findIndex(({ number }) => number === decision.number);
  if (place >= 0) undoable.splice(place, 1);
  await list();
  await go(next);
  tell(`Undid ${undone}.`);
}

// What a scan or another tab writes

// An event that is being edited is left as it is, so that saving it is refused rather than overwriting in silence.
async function follow() {
  const isBusy = () => waiting.length || waveforms.picker.drag;
  const isEditing = () => document.activeElement.matches("#type, #comment") || Object.keys(edits()).length;
  const { stamp } = await ask("changes");
  if (stamp === DATA.stamp || isBusy()) return;
  await list();
  const before = shown;
  if (!before) return inTurn(() => move(1));
  const now = before.id && (await ask("event", { id: before.id }).catch((error) => tell(error.message, true)));
  if (!now || shown !== before || now.revision === before.revision || isBusy() || isEditing()) return;
  display(now);
  tell(`This event has just been changed elsewhere.${lastChange(now)}`, true);
}

async function poll() {
  const failure = await follow().then(() => "", (error) => error.message);
  [byId("offline").hidden, byId("offline").textContent] = [!failure, failure];
  setTimeout(poll, POLL_MS);
}

// Controls

function cycle(id) {
  byId(id).selectedIndex = (byId(id).selectedIndex + 1) % byId(id).length;
  byId(id).dispatchEvent(new Event("change"));
}

// What is typed before the next event has come is added to what that event has.
const withDraft = (name, text) => (name === "comment" ? [shown.comment, text].filter(Boolean).join(" ") : text || shown.event_type);

// A type that is chosen by keys waits for Enter, since every letter of its name changes the menu.
function wireField(name, field) {
  let isByKeys = false;
  function finish() {
    if (field !== draft) return inTurn(saveEdits);
    const text = field.value;
    [draft, field.value] = [null, shown[name]];
    if (text) inTurn(() => ((field.value = withDraft(name, text)), saveEdits()));
  }
  field.addEventListener("focus", () => {
    if (!waiting.length || !shown?.id) return;
    [draft, field.value] = [field, ""];
    const isLast = () => waiting.length === 1; // or this draft was finished, and another begun
    inTurn(() => draft === field && isLast() && ([draft, field.value] = [null, withDraft(name, field.value)]));
  });
  field.addEventListener("pointerdown", () => (isByKeys = false));
  field.addEventListener("change", () => name === "event_type" && !isByKeys && field.blur());
  field.addEventListener("blur", () => document.activeElement !== field && finish()); // not when the window is left
  field.addEventListener("keydown", (key) => {
    isByKeys = true;
    if (key.key !== "Escape" && (key.key !== "Enter" || key.shiftKey || key.isComposing)) return;
    key.preventDefault();
    if (key.key === "Escape") field.value = field === draft ? "" : shown[name];
    field.blur();
  });
}

function wireControls() {
  const { picker } = waveforms;
  const once = (action) => (key) => key.repeat || action(); // a key that is held down decides nothing
  const onSamples = (action) => (key) => {
    if (!waveforms.isPickable) return;
    action(key);
    byId("components").scrollIntoView({ block: "nearest" }); // in a low window
  };
  const clicks = {
    confirm: () => judge("confirmed"),
    reject: () => judge("rejected"),
    undo: () => inTurn(undo),
    add: () => inTurn(add),
    "pick-p": onSamples(() => picker.pick(0)),
    "pick-s": onSamples(() => picker.pick(1)),
    unpick: onSamples(() => picker.unpick()),
    closer: onSamples(() => picker.zoom(1 / ZOOM_STEP)),
    wider: onSamples(() => picker.zoom(ZOOM_STEP)),
    earlier: () => inTurn(() => turnPage({ end: DATA.span.start })),
    later: () => inTurn(() => turnPage({ start: DATA.span.end })),
  };
  onEvents("click", clicks);
  const nudge = (side) => onSamples((key) => picker.nudge(side * (key.shiftKey ? 10 : 1)));
  const deciding = { c: "confirm", r: "reject", z: "undo", a: "add", p: "pick-p", s: "pick-s", x: "unpick", Delete: "unpick" };
  onKeys({
    ...Object.fromEntries(Object.entries(deciding).map(([key, id]) => [key, once(clicks[id])])),
    t: () => byId("type").focus(),
    m: () => byId("comment").focus(),
    o: () => byId("time").select(),
    "/": () => byId("search").select(),
    "?": () => byId("keys").toggleAttribute("open"),
    v: () => cycle("kind"),
    f: () => shown && cycle("filter"),
    g: () => cycle("gain"),
    h: () => byId("horizontal").click(),
    ArrowUp: () => shown && waveforms.step(-1),
    ArrowDown: () => shown && waveforms.step(1),
    1: onSamples(() => picker.goTo(0)),
    2: onSamples(() => picker.goTo(1)),
    0: onSamples(() => picker.reset()),
    "+": clicks.closer,
    "=": clicks.closer,
    "-": clicks.wider,
    ...{ ",": nudge(-1), "<": nudge(-1), ";": nudge(-1), ".": nudge(1), ">": nudge(1), ":": nudge(1) },
  });
  byId("opening").addEventListener("submit", (submit) => {
    submit.preventDefault();
    byId("time").blur();
    openViewer();
    inTurn(() => openTime(byId("time").value));
  });
  // What the table does not hold is looked for in the whole store.
  byId("search").addEventListener("keydown", (key) => {
    const text = key.target.value;
    if (key.key !== "Enter" || table.passing.length || !text.trim()) return;
    key.target.blur();
    openViewer();
    inTurn(async () => {
      await saveEdits();
      const found = await ask("find", { text });
      key.target.value = "";
      table.kept.add(found.id);
      table.show(PAGE);
      await go(found);
    });
  });
  for (const id of ["time", "search"]) byId(id).addEventListener("keydown", (key) => key.key === "Escape" && key.target.blur());
}

// An event whose edits cannot be saved is not left.
function openChosen() {
  const { id } = chosen;
  inTurn(async () => {
    await saveEdits().finally(() => mark(rowOf(shown?.id)));
    tell("");
    await openEvent(id);
  });
}

waveforms.loaded = () => readAhead().catch(() => {}); // a failure shows when that event is opened
if (!byId("table").querySelector('[data-kind~="automatic"]')) byId("kind").value = "";
start({ show: openChosen, draw: () => waveforms.draw(), step: (by) => inTurn(() => (tell(""), move(by))) });
Object.entries(FIELDS).forEach(([name, field]) => wireField(name, field));
addEventListener("beforeunload", (leaving) => Object.keys(edits()).length && leaving.preventDefault());
wireControls();
showProgress();
byId("verdict").hidden = byId("waveforms").hidden = true;
showFacts("No events yet", []);
inTurn(() => move(1));
setTimeout(poll, POLL_MS);
