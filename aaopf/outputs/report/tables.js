// The study's data as rows, and the tables that sort and filter it. Text is only ever set as text.
"use strict";

const study = JSON.parse(document.getElementById("data").textContent);

function rowsOf(table) {
  const names = Object.keys(table.columns);
  return table.columns[names[0]].map((_, k) =>
    Object.fromEntries(names.map((name) => [name, table.columns[name][k]])));
}

const intervals = rowsOf(study.intervals);
const drivers = rowsOf(study.drivers);
const sampled = "montecarlo_lower" in study.intervals.columns;

function formatted(value, digits) {
  if (value === null) return "";
  if (digits === undefined) return String(value);
  const options = { minimumFractionDigits: digits, maximumFractionDigits: digits };
  return (Number(value.toFixed(digits)) + 0).toLocaleString("en-US", options);
}

const digitsOf = (row) => (row.quantity === "vm" ? 4 : 2);

function append(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

// A column is [key, title, digits]. Digits may be a function of the row, and are left out for labels.
function showTable(name, rows, columns) {
  const home = document.getElementById(`table-${name}`);
  if (!home) return;
  if (!rows.length) return append(home, "p", { textContent: "There are none." });
  const step = 200;
  let order = null, shown = step;

  const controls = append(home, "p", { className: "controls" });
  const filter = append(controls, "input", { type: "search", placeholder: "Filter", ariaLabel: "Filter" });
  const count = append(controls, "span");
  const more = append(controls, "button", { textContent: "Show more" });
  const table = append(append(home, "div", { className: "scroll" }), "table");
  const header = append(append(table, "thead"), "tr");
  const body = append(table, "tbody");
  const alignment = (key) => (typeof rows[0][key] === "string" ? "text" : "");
  const labels = columns.filter(([, , digits]) => digits === undefined).map(([key]) => key);

  // A number must match a whole word, so that "voltage 12" finds bus 12 and not bus 120.
  function matches(row, words) {
    const text = labels.map((key) => row[key] ?? "").join(" ").toLowerCase();
    return words.every((word) => (/^\d+$/.test(word) ? text.split(/\D+/) : text).includes(word));
  }

  function compare(first, second) {
    const [a, b] = [first[order.key], second[order.key]];
    if (a === null || b === null) return (a === null) - (b === null);
    const numbers = typeof a === "number" && typeof b === "number";
    return order.sign * (numbers ? a - b : String(a).localeCompare(b, "en", { numeric: true }));
  }

  function draw() {
    const words = filter.value.toLowerCase().split(/\s+/).filter(Boolean);
    const found = rows.filter((row) => matches(row, words));
    if (order) found.sort(compare);
    body.replaceChildren();
    for (const row of found.slice(0, shown)) {
      const line = append(body, "tr");
      for (const [key, , digits] of columns) {
        const textContent = formatted(row[key], typeof digits === "function" ? digits(row) : digits);
        append(line, "td", { textContent, className: alignment(key) });
      }
    }
    const all = study[name].count;
    count.textContent = `${Math.min(shown, found.length)} of ${found.length} rows` +
      (all > rows.length ? `; ${name}.csv has all ${all}` : "");
    more.hidden = found.length <= shown;
  }

  for (const [key, title] of columns) {
    const cell = append(header, "th", { className: alignment(key) });
    append(cell, "button", { textContent: title });
    cell.onclick = () => {
      order = { key, sign: order?.key === key ? -order.sign : 1 };
      for (const other of header.children) other.removeAttribute("aria-sort");
      cell.setAttribute("aria-sort", order.sign > 0 ? "ascending" : "descending");
      draw();
    };
  }
  filter.oninput = draw;
  more.onclick = () => { shown *= 2; draw(); };
  draw();
}

showTable("drivers", drivers, [
  ["source", "Source"], ["kind", "Kind"], ["bus", "Bus"], ["unit", "Unit"], ["lower", "Lower", 1],
  ["upper", "Upper", 1], ["reserve_mw", "Reserve MW", 2], ["share_pct", "Share %", 1],
]);

showTable("limits", rowsOf(study.limits), [
  ["limit", "Limit"], ["change", "Change"], ["binding_pct", "Binds in % of scenarios", 1],
  ["scenario", "Scenario", 0],
]);

showTable(
  "intervals",
  intervals.map((row) => ({ ...row, name: study.names[row.quantity], width: row.upper - row.lower })),
  [
    ["name", "Quantity"], ["element", "Element"], ["bus", "Bus"], ["unit", "Unit"],
    ["lower", "Lower", digitsOf], ["centre", "Centre", digitsOf], ["upper", "Upper", digitsOf],
    ["width", "Width", digitsOf], ["deviation_pct", "Deviation %", 2],
    ...(study.verified ? [
      ["contracted_lower", "Paper lower", digitsOf], ["contracted_upper", "Paper upper", digitsOf],
      ["lower_scenario", "Lower scenario", 0], ["upper_scenario", "Upper scenario", 0],
    ] : []),
    ...(sampled ? [["montecarlo_lower", "MC lower", digitsOf], ["montecarlo_upper", "MC upper", digitsOf]] : []),
  ],
);
