// Tables to sort and filter. Only one page of rows is in the document at a time, but for printing.
"use strict";

const ROWS_PER_PAGE = 100;
const ROWS_PER_LEAP = 10;
const LONG_TEXT = 40;
const FORMATS = {
  whole: new Intl.NumberFormat("en", { maximumFractionDigits: 0 }),
  number: new Intl.NumberFormat("en", { maximumSignificantDigits: 4 }),
  exact: new Intl.NumberFormat("en", { maximumSignificantDigits: 16, useGrouping: false }),
};
const byText = new Intl.Collator("en", { numeric: true }).compare;

/** An element. Strings among its children become text, never markup. */
function element(tag, properties = {}, children = []) {
  const made = Object.assign(document.createElement(tag), properties);
  for (const child of children) made.append(child);
  return made;
}

const moneyText = (amount, { decimals }) =>
  amount.toLocaleString("en", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });

function cellText(column, row) {
  const value = column.values[row];
  if (row in column.texts) return column.texts[row];
  if (value === null) return "–";
  if (column.form === "text") return value;
  if (column.form === "money") return moneyText(value, column);
  if (value !== 0 && Math.abs(value) < 1e-4) return value.toExponential(column.form === "exact" ? undefined : 3);
  if (column.form === "exact") return FORMATS.exact.format(value);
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

// Filtering

/** Between spaces, so that a whole word can be told from a part. A number is found with or without its commas. */
const searchable = (text) => ` ${text.toLowerCase().replace(/(?<=\d),(?=\d{3})/g, "").replace(/[\s,;:()]+/g, " ").trim()} `;

/** The rows that have every word of the query. With `wholeFirst`, u17 comes before u170. */
function matching(table, rows, query, wholeFirst) {
  const words = searchable(query).split(" ").filter(Boolean);
  if (!words.length) return rows;
  const rowText = (row) => searchable(table.columns.map((column) => cellText(column, row)).join(" "));
  const texts = (table.searched ??= Array.from(rows.keys(), rowText));
  const found = rows.filter((row) => words.every((word) => texts[row].includes(word)));
  const whole = (row) => words.filter((word) => texts[row].includes(` ${word} `)).length;
  return wholeFirst ? found.sort((a, b) => whole(b) - whole(a)) : found;
}

/** Says that these are not all the rows, and what their money comes to. */
function filterWords(table, rows, query) {
  const [some, all] = [rows.length, table.columns[0].values.length].map(FORMATS.whole.format);
  const sum = (column) => moneyText(rows.reduce((total, row) => total + column.values[row], 0), column);
  const sums = table.columns.filter((each) => each.form === "money").map((each) => ` ${each.heading} of these: ${sum(each)}.`);
  return `Filtered by “${query}”: ${some} of ${all} rows.${sums.join("")}`;
}

// The keyboard

/** A table is one stop for Tab. The arrows go through its rows, and up to its headings and along them. */
function wireKeys(grid, frame) {
  const headings = [...grid.querySelectorAll("th button")];
  grid.onkeydown = (event) => {
    const rows = [...grid.tBodies[0].rows];
    const [row, heading] = [rows.indexOf(event.target), headings.indexOf(event.target)];
    const down = { ArrowUp: -1, ArrowDown: 1, PageUp: -ROWS_PER_LEAP, PageDown: ROWS_PER_LEAP, End: Infinity }[event.key];
    const right = heading < 0 ? undefined : { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (event.key === "Enter" && row >= 0) event.target.click();
    else if (event.key === "Home") rows[0]?.focus();
    else if (down) (rows[Math.min(row + down, rows.length - 1)] ?? headings[0]).focus();
    else if (right) headings[heading + right]?.focus();
    else return;
    event.preventDefault();
  };
  grid.addEventListener("focusin", ({ target }) => {
    makeTheStop(grid, target);
    if (!target.matches(":focus-visible")) return;
    frame.style.scrollPaddingTop = target.matches("tr") ? `${grid.tHead.offsetHeight}px` : "0";
    target.scrollIntoView({ block: "nearest", inline: "nearest" });
  });
}

function makeTheStop(grid, stop) {
  for (const each of grid.querySelectorAll("[tabindex='0']")) each.tabIndex = -1;
  stop.tabIndex = 0;
}

/** `onChoose` gets the subject of the row that the reader chooses. */
function tableSection(table, onChoose) {
  const sorted = [...table.columns[0].values.keys()];
  const isLong = (column) => column.form === "text" && column.values.some((text) => text.length > LONG_TEXT);
  const classes = table.columns.map((column) => (isLong(column) ? "text long" : column.form));
  const body = element("tbody");
  const count = element("span");
  const filtered = element("p", { className: "filtered", ariaLive: "polite" });
  const filter = element("input", { type: "search", placeholder: "Filter by any words", ariaLabel: `Filter ${table.title}` });
  const previous = element("button", { className: "previous" }, ["Previous"]);
  const next = element("button", { className: "next" }, ["Next"]);
  let [rows, start] = [sorted, 0];

  function rowElement(row) {
    const cells = table.columns.map((column, index) => {
      const cell = element("td", { className: classes[index] }, [cellText(column, row)]);
      cell.dataset.heading = column.heading;
      return cell;
    });
    const subject = table.subjects[row];
    return element("tr", { tabIndex: -1, ...(subject && { className: "on-map", onclick: () => onChoose(subject) }) }, cells);
  }

  function show(from, most = ROWS_PER_PAGE) {
    const end = Math.min(from + most, rows.length);
    start = from;
    body.replaceChildren(...rows.slice(start, end).map(rowElement));
    const [first, last, all] = [Math.min(start + 1, end), end, rows.length].map(FORMATS.whole.format);
    count.textContent = `${first}–${last} of ${all}`;
    previous.disabled = start === 0;
    next.disabled = end === rows.length;
    frame.scrollTop = 0;
    if (!grid.contains(document.activeElement)) makeTheStop(grid, body.rows[0] ?? grid.querySelector("th button"));
  }

  function applyFilter(wholeFirst) {
    const query = filter.value.trim();
    rows = matching(table, sorted, query, wholeFirst);
    filtered.textContent = query && filterWords(table, rows, query);
    show(0);
  }

  const headings = table.columns.map((column) => {
    const heading = element("th", { className: column.form }, [element("button", { tabIndex: -1 }, [column.heading])]);
    heading.onclick = () => {
      const ascending = heading.getAttribute("aria-sort") !== "ascending";
      headings.forEach((each) => each.removeAttribute("aria-sort"));
      heading.setAttribute("aria-sort", ascending ? "ascending" : "descending");
      sorted.sort(rowOrder(column, ascending ? 1 : -1));
      applyFilter(false);
    };
    return heading;
  });

  const views = { showPage: () => show(0), showAllRows: () => show(0, Infinity) };
  const grid = element("table", views, [element("thead", {}, [element("tr", {}, headings)]), body]);
  const frame = element("div", { className: "rows", tabIndex: -1 }, [grid]);
  filter.oninput = () => applyFilter(true);
  previous.onclick = () => show(start - ROWS_PER_PAGE);
  next.onclick = () => show(start + ROWS_PER_PAGE);
  previous.hidden = next.hidden = sorted.length <= ROWS_PER_PAGE;
  wireKeys(grid, frame);
  show(0);
  return element("section", { id: table.name }, [
    element("h2", {}, [table.title]),
    element("p", { className: "caption" }, [table.note]),
    element("div", { className: "controls" }, [filter, previous, next, count]),
    filtered,
    frame,
  ]);
}
