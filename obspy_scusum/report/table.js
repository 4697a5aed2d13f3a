// Sorts, filters and pages the event table. Without scripts the whole table shows, in time order.
(() => {
  "use strict";
  const byId = (id) => document.getElementById(id);
  const table = byId("table");
  if (!table) return;
  const PAGE = 100;
  const body = table.tBodies[0];
  const headings = [...table.tHead.rows[0].cells];
  const rows = [...body.rows].map((element) => {
    const cells = [...element.cells].map((cell) => cell.textContent.trim());
    return { element, cells, kinds: element.dataset.kind.split(" "), text: cells.join(" ").toLowerCase() };
  });
  let limit = PAGE;

  function show(count) {
    limit = count;
    const kind = byId("kind").value;
    const wanted = byId("search").value.trim().toLowerCase();
    const chosen = rows.filter((row) => (!kind || row.kinds.includes(kind)) && row.text.includes(wanted));
    const shown = chosen.slice(0, limit);
    body.replaceChildren(...shown.map((row) => row.element));
    byId("shown").textContent = `${shown.length.toLocaleString("en")} of ${chosen.length.toLocaleString("en")} shown.`;
    byId("more").hidden = shown.length === chosen.length;
  }

  function sort(heading, column) {
    const numeric = heading.classList.contains("number");
    const present = heading.getAttribute("aria-sort");
    const descending = present ? present === "ascending" : numeric;
    rows.sort((one, other) => {
      let [a, b] = [one.cells[column], other.cells[column]];
      if (!a || !b) return !a - !b; // blanks go last in either direction
      if (numeric) [a, b] = [Number(a), Number(b)];
      return ((a > b) - (a < b)) * (descending ? -1 : 1);
    });
    headings.forEach((other) => other.removeAttribute("aria-sort"));
    heading.setAttribute("aria-sort", descending ? "descending" : "ascending");
    show(PAGE);
  }

  headings.forEach((heading, column) => heading.addEventListener("click", () => sort(heading, column)));
  headings[0].setAttribute("aria-sort", "ascending");
  byId("kind").addEventListener("change", () => show(PAGE));
  byId("search").addEventListener("input", () => show(PAGE));
  byId("more").addEventListener("click", () => show(limit * 4));
  byId("controls").hidden = byId("paging").hidden = false;
  show(PAGE);
})();
