// Lets the reader sort a table by clicking a heading, and filter its rows by typing.
// A row is an array of cells. A cell is a text, or for a link its text and its chapter.

const MAX_ROWS_SHOWN = 200;

const cellText = (cell) => (Array.isArray(cell) ? cell[0] : cell);
const cellNumber = (cell) => Number(cellText(cell).replaceAll(",", ""));

// Returns a test of a row for one word of the filter: any text, or a comparison such as rate<0.01.
function rowTest(word, headings) {
  const [, name, sign, wanted] = word.match(/^(.+?)(<=|>=|<|>|=)(.+)$/) ?? [];
  const column = headings.indexOf(name);
  if (column < 0) return (row) => row.some((cell) => cellText(cell).toLowerCase().includes(word));
  return (row) => {
    const difference = cellNumber(row[column]) - Number(wanted);
    if (sign.includes("=") && (difference === 0 || cellText(row[column]).toLowerCase() === wanted)) return true;
    return (sign[0] === "<" && difference < 0) || (sign[0] === ">" && difference > 0);
  };
}

function rowElement(row) {
  const element = document.createElement("tr");
  for (const cell of row) {
    const holder = element.insertCell();
    if (Array.isArray(cell)) holder.append(Object.assign(document.createElement("a"), { textContent: cell[0], href: `#${cell[1]}` }));
    else holder.textContent = cell;
    if (cellText(cell).length > 28) holder.className = "prose";
  }
  return element;
}

async function makeSortable(box) {
  const body = box.querySelector("tbody"), headings = [...box.querySelectorAll("th")];
  const filter = box.querySelector("input"), count = box.querySelector("output");
  const names = headings.map((heading) => heading.textContent.toLowerCase().replaceAll(" ", ""));
  const readCell = (cell) => (cell.firstElementChild ? [cell.textContent, cell.firstElementChild.hash.slice(1)] : cell.textContent);
  const packed = box.dataset.rows ? JSON.parse(await unpack(box.dataset.rows)) : [];
  const inFirstOrder = [...body.rows].map((row) => [...row.cells].map(readCell)).concat(packed);
  let rows = inFirstOrder;

  function show() {
    const tests = filter.value.toLowerCase().split(/\s+/).filter(Boolean).map((word) => rowTest(word, names));
    const matching = rows.filter((row) => tests.every((test) => test(row)));
    body.replaceChildren(...matching.slice(0, MAX_ROWS_SHOWN).map(rowElement));
    const cut = matching.length > MAX_ROWS_SHOWN ? `, of which the first ${MAX_ROWS_SHOWN} are shown` : "";
    count.textContent = `${matching.length.toLocaleString("en")} of ${rows.length.toLocaleString("en")} rows${cut}`;
  }

  // Missing values ("-") go last. The rest sort as numbers if they can, and otherwise as text.
  function sortBy(column) {
    const sign = headings[column].ariaSort === "ascending" ? -1 : 1;
    for (const heading of headings) heading.ariaSort = null;
    headings[column].ariaSort = sign > 0 ? "ascending" : "descending";
    const { compare } = new Intl.Collator("en", { numeric: true });
    const keyed = inFirstOrder.map((row) => ({ row, text: cellText(row[column]), number: cellNumber(row[column]) }));
    keyed.sort((a, b) => (a.text === "-") - (b.text === "-") || sign * (a.number - b.number || compare(a.text, b.text)));
    rows = keyed.map(({ row }) => row);
    show();
  }

  headings.forEach((heading, column) => {
    heading.replaceChildren(Object.assign(document.createElement("button"), { type: "button", textContent: heading.textContent }));
    heading.addEventListener("click", () => sortBy(column));
  });
  filter.addEventListener("input", show);
  show();
}
