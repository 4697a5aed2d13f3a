// Sorts, filters and pages the event table. Without scripts the whole table shows, in time order.
const PAGE = 100;
const FOLDING_WIDTH = 640; // px; in a narrower window the table scrolls sideways
const SAME_TIME = 0.011; // s, since the page's times are rounded to hundredths

// The span of seconds since 1970 that a time in a CSV or in QuakeML stands for, or null for other text.
function spanOf(text) {
  const parts = /^(\d{4}-\d\d-\d\d)[t ](\d\d:\d\d)(:\d\d)?(\.\d+)?(z|\+00:00)?$/i.exec(text);
  if (!parts) return null;
  const [, day, minute, second, fraction] = parts;
  const start = Date.parse(`${day}T${minute}${second ?? ":00"}Z`) / 1000 + Number(fraction ?? 0);
  const length = fraction ? 10 ** (1 - fraction.length) : second ? 1 : 60;
  return [start - SAME_TIME, start + length + SAME_TIME];
}

class EventTable {
  // `choose` is called with a row that was clicked, and `filtered` whenever other rows pass the filter.
  constructor(choose, filtered) {
    const pick = (event) => this.passing.filter((row) => row.element.contains(event.target)).forEach(choose);
    byId("table").addEventListener("click", (click) => {
      const heading = click.target.closest("th");
      if (heading) this.sortBy(heading);
      else pick(click);
    });
    byId("table").addEventListener("keydown", (event) => event.key === "Enter" && pick(event));
    for (const [id, change] of [["kind", "change"], ["search", "input"]]) {
      byId(id).addEventListener(change, () => (this.kept.clear(), this.show(PAGE), filtered()));
    }
    byId("more").addEventListener("click", () => this.show(4 * this.limit));
    this.order = { name: byId("table").tHead.rows[0].cells[0].textContent, descending: false };
    this.kept = new Set(); // the ids of rows that show until the filter is changed, whatever they have become
    this.limit = PAGE;
    this.read();
  }

  // Takes in the rows that the page holds now.
  read() {
    this.body = byId("table").tBodies[0];
    this.headings = [...byId("table").tHead.rows[0].cells];
    this.rows = [...this.body.rows].map((element, index) => {
      const cells = [...element.cells].map((cell) => cell.textContent);
      const ids = element.dataset.ids.trim().split(" ");
      const text = [...cells, ...ids].join(" ").toLowerCase();
      return { element, index, cells, ids, id: ids[0], kinds: element.dataset.kind.split(" "), text };
    });
    this.sort();
    this.show(this.limit);
  }

  // A whole id or a time names one event, which is then shown whatever the filter says.
  test() {
    const [kind, wanted] = [byId("kind").value, byId("search").value.trim().toLowerCase()];
    const span = spanOf(wanted);
    const isAt = (times, row) => times[row.index] >= span[0] && times[row.index] <= span[1];
    if (span) return (row) => isAt(DATA.events.time, row) || isAt(DATA.events.origin_time, row);
    const isNamed = (row) => row.ids.some((id) => wanted.includes(id.toLowerCase()));
    if (wanted && this.rows.some(isNamed)) return isNamed;
    return (row) => this.kept.has(row.id) || ((!kind || row.kinds.includes(kind)) && row.text.includes(wanted));
  }

  show(limit) {
    this.passing = this.sorted.filter(this.test());
    this.limit = limit;
    const shown = this.passing.slice(0, limit);
    for (const { element } of shown) {
      element.tabIndex = 0;
      this.headings.forEach((heading, column) => {
        element.cells[column].className = heading.className;
        element.cells[column].dataset.heading = heading.textContent;
      });
    }
    this.body.replaceChildren(...shown.map((row) => row.element));
    byId("shown").textContent = `${shown.length.toLocaleString("en")} of ${this.passing.length.toLocaleString("en")} shown.`;
    byId("more").hidden = shown.length === this.passing.length;
    this.fold();
  }

  // The columns that do not fit go on a second line of each row, so that none is out of sight.
  fold() {
    const table = byId("table");
    table.classList.remove("folded");
    for (const cell of table.querySelectorAll("th, td")) cell.style.width = "";
    const room = byId("rows").clientWidth;
    if (innerWidth <= FOLDING_WIDTH || table.offsetWidth <= room) return;
    const widths = this.headings.map((heading) => heading.getBoundingClientRect().width);
    let [fitting, used] = [0, 0];
    while (used + widths[fitting] <= room) used += widths[fitting++];
    for (const row of table.rows) {
      [...row.cells].forEach((cell, k) => (cell.style.width = k < fitting ? `${(99.9 * widths[k]) / used}%` : ""));
    }
    table.classList.add("folded");
  }

  sortBy(heading) {
    const name = heading.textContent;
    this.order = { name, descending: name === this.order.name ? !this.order.descending : heading.classList.contains("number") };
    this.sort();
    this.show(PAGE);
    byId("rows").scrollTop = 0;
  }

  sort() {
    const column = Math.max(this.headings.findIndex((heading) => heading.textContent === this.order.name), 0);
    const heading = this.headings[column];
    const [numeric, { descending }] = [heading.classList.contains("number"), this.order];
    this.sorted = [...this.rows].sort((one, other) => {
      let [a, b] = [one.cells[column], other.cells[column]];
      if (!a || !b) return !a - !b; // blanks go last in either direction
      if (numeric) [a, b] = [Number(a), Number(b)];
      return ((a > b) - (a < b)) * (descending ? -1 : 1);
    });
    this.headings.forEach((other) => other.removeAttribute("aria-sort"));
    heading.setAttribute("aria-sort", descending ? "descending" : "ascending");
  }

  // Brings `row` into sight within the table's own box, and leaves the page where it is.
  mark(row) {
    this.marked?.element.removeAttribute("aria-current");
    this.marked = row;
    if (!row) return;
    row.element.setAttribute("aria-current", "true");
    const position = this.passing.indexOf(row);
    if (position >= this.limit && position < 10 * PAGE) this.show(PAGE * Math.ceil((position + 1) / PAGE));
    if (!row.element.isConnected) return;
    const [box, top] = [byId("rows"), row.element.offsetTop];
    const hidden = top < box.scrollTop + this.body.offsetTop || top + row.element.offsetHeight > box.scrollTop + box.clientHeight;
    if (hidden) box.scrollTop = top - box.clientHeight / 2;
  }

  // The text of `row` in the column with this heading, or "".
  cell(row, name) {
    return row.cells[this.headings.findIndex((heading) => heading.textContent === name)] ?? "";
  }
}
