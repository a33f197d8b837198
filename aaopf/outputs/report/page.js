// Draws the figures and the tables that the page carries. Text is only ever set as text.
"use strict";

const { figures, listings } = JSON.parse(document.getElementById("data").textContent);
const FIRST_ROWS = 200;
const FEW_ROWS = 12; // too few to need a filter
const LONG_TEXT = 30; // characters, from which a cell wraps

function append(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

// A chart's controls, if it has any, choose among figures by name.
function showChart(chart) {
  const [plot, choice, relative] = [".plot", "select", "input"].map((part) => chart.querySelector(part));
  const config = { responsive: true, displaylogo: false, modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]] };
  const name = () => (choice?.value ?? chart.dataset.figure) + (relative?.checked ? "_change" : "");
  const save = append(chart, "button", { textContent: "Save as SVG", className: "save" });
  save.onclick = () => Plotly.downloadImage(plot, { format: "svg", filename: name(), width: plot.clientWidth, height: plot.clientHeight });
  chart.onchange = () => {
    const { data, layout } = structuredClone(figures[name()]);
    // On a phone, a finger on a chart must still scroll the page.
    if (matchMedia("(pointer: coarse)").matches) layout.dragmode = false;
    plot.style.height = `${layout.height}px`;
    plot.style.minWidth = `${layout.meta?.least_width ?? 0}px`;
    Plotly.react(plot, data, layout, config);
  };
  chart.onchange();
}

function showListing(home) {
  const { columns, more } = listings[home.dataset.listing];
  if (!columns.length) return append(home, "p", { textContent: "There are none." });
  const rows = [...columns[0].cells.keys()];
  let order = null, shown = FIRST_ROWS;

  const controls = append(home, "p", { className: "controls", hidden: rows.length <= FEW_ROWS && !more });
  const filter = append(controls, "input", { type: "search", placeholder: "Filter", ariaLabel: "Filter" });
  const count = append(controls, "span");
  const further = append(controls, "button", { textContent: "Show more" });
  const table = append(append(home, "div", { className: "scroll" }), "table");
  const header = append(append(table, "thead"), "tr");
  const body = append(table, "tbody");
  const labels = columns.filter((column) => column.label);
  const style = (column) => (column.label ? "text" : "");
  const wrapping = (cell) => (cell.length > LONG_TEXT || cell.includes("\n") ? " prose" : "");

  // A number must match a whole word, so that "voltage 12" finds bus 12 and not bus 120.
  function matches(row, words) {
    const text = labels.map((column) => column.cells[row]).join(" ").toLowerCase();
    return words.every((word) => (/^\d+$/.test(word) ? text.split(/\D+/) : text).includes(word));
  }

  function compare(first, second) {
    const [a, b] = [order.column.cells[first], order.column.cells[second]];
    if (!a || !b) return !a - !b;
    const value = (cell) => Number(cell.replaceAll(",", ""));
    return order.sign * (order.column.label ? a.localeCompare(b, "en", { numeric: true }) : value(a) - value(b));
  }

  function draw() {
    const words = filter.value.toLowerCase().split(/\s+/).filter(Boolean);
    const found = rows.filter((row) => matches(row, words));
    if (order) found.sort(compare);
    body.replaceChildren();
    for (const row of found.slice(0, shown)) {
      const line = append(body, "tr");
      for (const column of columns) {
        const textContent = column.cells[row];
        append(line, "td", { textContent, className: style(column) + wrapping(textContent) });
      }
    }
    count.textContent = `${Math.min(shown, found.length)} of ${found.length} rows${more}`;
    further.hidden = found.length <= shown;
    // Wrap every cell, sooner than leave the last column out of sight.
    if (table.offsetWidth > home.clientWidth && !home.closest(".sheet")) table.className = "tight";
  }

  for (const column of columns) {
    const cell = append(header, "th", { className: style(column) });
    append(cell, "button", { textContent: column.title });
    cell.onclick = () => {
      order = { column, sign: order?.column === column ? -order.sign : 1 };
      for (const other of header.children) other.removeAttribute("aria-sort");
      cell.setAttribute("aria-sort", order.sign > 0 ? "ascending" : "descending");
      draw();
    };
  }
  filter.oninput = draw;
  further.onclick = () => { shown *= 2; draw(); };
  draw();
}

document.querySelectorAll("[data-listing]").forEach(showListing);
document.querySelectorAll("[data-figure]").forEach(showChart);
