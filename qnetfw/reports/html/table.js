// Tables to sort and filter. Only one page of rows is in the document at a time, but for printing.
"use strict";

const ROWS_PER_PAGE = 100;
const LONG_TEXT = 60;
const FORMATS = {
  whole: new Intl.NumberFormat("en", { maximumFractionDigits: 0 }),
  number: new Intl.NumberFormat("en", { maximumSignificantDigits: 4 }),
  exact: new Intl.NumberFormat("en", { maximumSignificantDigits: 16, useGrouping: false }),
  // Rounded down, so that a share short of the whole never reads as 100%.
  share: new Intl.NumberFormat("en", { style: "percent", minimumFractionDigits: 2, roundingMode: "floor" }),
};
const byText = new Intl.Collator("en", { numeric: true }).compare;

/** An element. Strings among its children become text, never markup. */
function element(tag, properties = {}, children = []) {
  const made = Object.assign(document.createElement(tag), properties);
  for (const child of children) made.append(child);
  return made;
}

function cellText(column, row) {
  const value = column.values[row];
  if (value === null) return "–";
  if (column.form === "text") return value;
  const isTiny = value !== 0 && Math.abs(value) < 1e-4 && column.form !== "share";
  if (isTiny) return column.form === "exact" ? value.toExponential() : value.toExponential(3);
  if (column.form !== "number") return FORMATS[column.form].format(value);
  return (Math.abs(value) >= 1000 ? FORMATS.whole : FORMATS.number).format(value);
}

/** Missing values come last in either direction. */
function rowOrder(column, sign) {
  const compare = column.form === "text" ? byText : (a, b) => a - b;
  return (first, second) => {
    const [a, b] = [column.values[first], column.values[second]];
    return a === null || b === null ? (a === null) - (b === null) : sign * compare(a, b);
  };
}

/** `onChoose`, if given, gets the row that the reader clicks. */
function tableSection(table, onChoose) {
  const sorted = [...table.columns[0].values.keys()];
  const body = element("tbody");
  const count = element("span");
  const filter = element("input", { type: "search", placeholder: "Filter by any cell", ariaLabel: `Filter ${table.title}` });
  const previous = element("button", { className: "previous" }, ["Previous"]);
  const next = element("button", { className: "next" }, ["Next"]);
  let start = 0;

  function rowElement(row) {
    const cells = table.columns.map((column) => {
      const text = cellText(column, row);
      return element("td", { className: text.length > LONG_TEXT ? "text long" : column.form }, [text]);
    });
    const onkeydown = (event) => {
      if (event.key === "Enter") onChoose(row); // A handler that returned false would cancel every other key.
    };
    return element("tr", onChoose ? { className: "on-map", tabIndex: 0, onclick: () => onChoose(row), onkeydown } : {}, cells);
  }

  function show(from, most = ROWS_PER_PAGE) {
    const wanted = filter.value.toLowerCase();
    const matches = (row) => table.columns.some((column) => cellText(column, row).toLowerCase().includes(wanted));
    const rows = wanted ? sorted.filter(matches) : sorted;
    const end = Math.min(from + most, rows.length);
    start = from;
    body.replaceChildren(...rows.slice(start, end).map(rowElement));
    const [first, last, all] = [Math.min(start + 1, end), end, rows.length].map(FORMATS.whole.format);
    count.textContent = `${first}–${last} of ${all}`;
    previous.disabled = start === 0;
    next.disabled = end === rows.length;
  }

  const headings = table.columns.map((column) => {
    const heading = element("th", { className: column.form }, [element("button", {}, [column.heading])]);
    heading.onclick = () => {
      const ascending = heading.getAttribute("aria-sort") !== "ascending";
      headings.forEach((each) => each.removeAttribute("aria-sort"));
      heading.setAttribute("aria-sort", ascending ? "ascending" : "descending");
      sorted.sort(rowOrder(column, ascending ? 1 : -1));
      show(0);
    };
    return heading;
  });

  filter.oninput = () => show(0);
  previous.onclick = () => show(start - ROWS_PER_PAGE);
  next.onclick = () => show(start + ROWS_PER_PAGE);
  previous.hidden = next.hidden = sorted.length <= ROWS_PER_PAGE;
  show(0);
  const views = { showPage: () => show(0), showAllRows: () => show(0, Infinity) };
  const grid = element("table", views, [element("thead", {}, [element("tr", {}, headings)]), body]);
  return element("section", { id: table.name }, [
    element("h2", {}, [table.title]),
    element("div", { className: "controls" }, [filter, previous, next, count]),
    element("div", { className: "rows" }, [grid]),
  ]);
}
