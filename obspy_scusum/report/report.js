// The report's viewer, which shows what the page itself holds.
const SECTIONS = JSON.parse(byId("section-data").textContent);

function drawStored() {
  if (!chosen) return;
  const section = SECTIONS[chosen.index];
  const cell = (name) => table.cell(chosen, name);
  const doubts = cell("Flags").split(" ").filter(Boolean).map((word) => DATA.flags[word]).join("; ");
  const cells = table.headings.map((heading, k) => [heading.textContent, chosen.cells[k]]).slice(1);
  const [verdict, listed, id] = ["", " magnitude", " id"].map((name) => cell(`Reference${name}`));
  const reference = [verdict, listed && `magnitude ${listed}`, id && `id ${id}`].filter(Boolean).join(", ");
  const added = [["Reference", reference], ...["Repeat of", "Status", "Event type", "Comment"].map((name) => [name, cell(name)])];
  const title = chosen.cells[0] + (cell("Magnitude") && ` · ${cell("Type")} ${cell("Magnitude")}`);
  showFacts(title, [["Doubts", doubts], ...(section ? [...section.facts, ...added] : [...cells, ["Id", chosen.id]])]);
  [byId("waveforms").hidden, byId("no-waveforms").hidden] = [!section, Boolean(section)];
  if (section && byId("section").clientWidth) drawSection(section);
}

const storedRows = [...(byId("table")?.tBodies[0].rows ?? [])];
for (const index of Object.keys(SECTIONS)) storedRows[index].dataset.kind += " pictured";
start({ show: drawStored, draw: drawStored });
if (table) {
  const largest = table.rows[byId("largest")?.dataset.row ?? 0];
  onEvents("click", { largest: () => reveal(largest) });
  choose(largest);
}
