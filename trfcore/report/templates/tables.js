// Sorting, filtering and paging. Rows beyond the page stay hidden, so that long tables are quick.
for (const box of document.querySelectorAll(".table")) {
  const PAGE = 15;
  const body = box.querySelector("tbody");
  const headings = [...box.querySelectorAll("th")];
  const rows = [...body.rows];
  const texts = new Map();
  let first = 0;

  const controls = document.createElement("div");
  controls.className = "controls";
  controls.innerHTML =
    '<input type="search" placeholder="Filter" aria-label="Filter the rows">' +
    "<button>Previous</button><button>Next</button><span></span>";
  const [filter, previous, next, status] = controls.children;
  if (rows.length > 5) box.querySelector(".scroll").before(controls);

  function textOf(row) {
    if (!texts.has(row)) {
      texts.set(row, [...row.cells].map((cell) => cell.textContent).join(" ").toLowerCase());
    }
    return texts.get(row);
  }

  function show(start) {
    const words = filter.value.toLowerCase().split(/\s+/).filter(Boolean);
    const found = rows.filter((row) => words.every((word) => textOf(row).includes(word)));
    const page = new Set(found.slice((first = start), first + PAGE));
    for (const row of rows) row.hidden = !page.has(row);
    previous.disabled = first === 0;
    next.disabled = first + PAGE >= found.length;
    previous.hidden = next.hidden = rows.length <= PAGE;
    status.textContent = page.size ? `${first + 1} to ${first + page.size} of ${found.length}` : "no row";
  }

  function sort(heading, column) {
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const each of headings) each.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const keys = new Map(rows.map((row) => [row, row.cells[column].textContent.trim()]));
    const value = (text) => (!heading.classList.contains("n") ? text : text === "∞" ? Infinity : +text);
    // Empty cells go last either way.
    rows.sort((one, other) => {
      const [a, b] = [keys.get(one), keys.get(other)];
      return !a - !b || sign * ((value(a) > value(b)) - (value(a) < value(b)));
    });
    body.append(...rows);
    show(0);
  }

  filter.oninput = () => show(0);
  previous.onclick = () => show(first - PAGE);
  next.onclick = () => show(first + PAGE);
  headings.forEach((heading, column) => {
    heading.tabIndex = 0;
    heading.onclick = () => sort(heading, column);
    heading.onkeydown = (event) => event.key === "Enter" && sort(heading, column);
  });
  show(0);
}
