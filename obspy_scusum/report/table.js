// Sorts, filters and pages the event table. Without scripts the whole table shows, in time order.
const PAGE = 100;

class EventTable {
  // `choose` is called with a row that was clicked, and `filtered` whenever other rows pass the filter.
  constructor(choose, filtered) {
    this.body = byId("table").tBodies[0];
    this.headings = [...byId("table").tHead.rows[0].cells];
    this.rows = [...this.body.rows].map((element, index) => {
      const cells = [...element.cells].map((cell) => cell.textContent);
      if (index in SECTIONS) element.dataset.kind += " pictured";
      return { element, index, cells, kinds: element.dataset.kind.split(" "), text: cells.join(" ").toLowerCase() };
    });
    this.sorted = [...this.rows];
    const pick = (event) => this.passing.filter((row) => row.element.contains(event.target)).forEach(choose);
    this.body.addEventListener("click", pick);
    this.body.addEventListener("keydown", (event) => event.key === "Enter" && pick(event));
    this.headings.forEach((heading, column) => heading.addEventListener("click", () => this.sort(column)));
    this.headings[0].setAttribute("aria-sort", "ascending");
    for (const [id, change] of [["kind", "change"], ["search", "input"]]) {
      byId(id).addEventListener(change, () => (this.show(PAGE), filtered()));
    }
    byId("more").addEventListener("click", () => this.show(4 * this.limit));
    this.show(PAGE);
  }

  show(limit) {
    const [kind, wanted] = [byId("kind").value, byId("search").value.trim().toLowerCase()];
    this.passing = this.sorted.filter((row) => (!kind || row.kinds.includes(kind)) && row.text.includes(wanted));
    this.limit = limit;
    const shown = this.passing.slice(0, limit);
    for (const { element } of shown) {
      element.tabIndex = 0;
      this.headings.forEach((heading, column) => (element.cells[column].className = heading.className));
    }
    this.body.replaceChildren(...shown.map((row) => row.element));
    byId("shown").textContent = `${shown.length.toLocaleString("en")} of ${this.passing.length.toLocaleString("en")} shown.`;
    byId("more").hidden = shown.length === this.passing.length;
  }

  sort(column) {
    const heading = this.headings[column];
    const numeric = heading.classList.contains("number");
    const present = heading.getAttribute("aria-sort");
    const descending = present ? present === "ascending" : numeric;
    this.sorted.sort((one, other) => {
      let [a, b] = [one.cells[column], other.cells[column]];
      if (!a || !b) return !a - !b; // blanks go last in either direction
      if (numeric) [a, b] = [Number(a), Number(b)];
      return ((a > b) - (a < b)) * (descending ? -1 : 1);
    });
    this.headings.forEach((other) => other.removeAttribute("aria-sort"));
    heading.setAttribute("aria-sort", descending ? "descending" : "ascending");
    this.show(PAGE);
    byId("rows").scrollTop = 0;
  }

  // Brings `row` into sight within the table's own box, and leaves the page where it is.
  mark(row) {
    this.marked?.element.removeAttribute("aria-current");
    this.marked = row;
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
