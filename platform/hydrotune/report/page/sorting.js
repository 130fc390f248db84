// Lets the reader sort a table by clicking a heading, and filter its rows by typing.
for (const box of document.querySelectorAll(".sortable")) {
  const body = box.querySelector("tbody"), headings = [...box.querySelectorAll("th")];
  const filter = box.querySelector("input"), count = box.querySelector("output");
  const show = () => {
    const wanted = filter.value.trim().toLowerCase();
    let shown = 0;
    for (const row of body.rows) {
      row.hidden = ![...row.cells].some((cell) => cell.textContent.toLowerCase().includes(wanted));
      shown += !row.hidden;
    }
    count.textContent = `${shown} of ${body.rows.length} rows`;
  };
  filter.addEventListener("input", show);
  show();
  headings.forEach((heading, column) => {
    const sort = () => {
      const sign = heading.ariaSort === "ascending" ? -1 : 1;
      for (const other of headings) other.ariaSort = null;
      heading.ariaSort = sign > 0 ? "ascending" : "descending";
      const text = (row) => row.cells[column].textContent;
      const value = (row) => Number(text(row).replaceAll(",", ""));
      // Missing values ("-") go last. The rest sort as numbers if they can, and otherwise as text.
      body.append(...[...body.rows].sort((a, b) =>
        (text(a) === "-") - (text(b) === "-") ||
        sign * (value(a) - value(b) || text(a).localeCompare(text(b), "en", { numeric: true }))));
    };
    heading.tabIndex = 0;
    heading.addEventListener("click", sort);
    heading.addEventListener("keydown", (event) => event.key === "Enter" && sort());
  });
}
