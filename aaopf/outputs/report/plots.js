// The plots, drawn with Plotly from the rows of tables.js.
"use strict";

const COLOURS = { ours: "#1f6fb2", light: "#9cc4e8", paper: "#e08a00", sampled: "#13795b", limit: "#c0392b", ink: "#1c2733" };
const NOUNS = { pg: "Generator", qg: "Generator", vm: "Bus", flow: "Branch" };
const OURS = study.verified ? "Verified interval" : "Paper's interval";
const MOST = 50;

// Plotly reads tags and entities in its labels.
const asText = (text) => String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const ofKind = (quantity) => intervals.filter((row) => row.quantity === quantity);
const width = (row) => row.upper - row.lower;
const room = (row) =>
  Math.max(0, Math.min(row.lower - (row.limit_lower ?? -1e30), (row.limit_upper ?? 1e30) - row.upper));
const RANKINGS = {
  width: (a, b) => width(b) - width(a),
  room: (a, b) => room(a) - room(b) || width(b) - width(a),
};
const widest = (quantity, count) => ofKind(quantity).sort(RANKINGS.width).slice(0, count);

function plot(id, traces, { xaxis, yaxis, ...layout }) {
  const axis = { automargin: true, gridcolor: "#e8ecf1", zerolinecolor: "#b9c2cc", exponentformat: "none" };
  const base = {
    height: 340,
    margin: { t: 34, r: 10, b: 40, l: 50 },
    font: { family: "system-ui, sans-serif", color: COLOURS.ink },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    hoverlabel: { bgcolor: "#fff", align: "left", font: { color: COLOURS.ink } },
    barmode: "overlay",
  };
  const buttons = [["zoom2d", "pan2d", "resetScale2d", "toImage"]];
  Plotly.react(id, traces, { ...base, ...layout, xaxis: { ...axis, ...xaxis }, yaxis: { ...axis, ...yaxis } },
    { responsive: true, displaylogo: false, modeBarButtons: buttons });
}

function hoverText(row) {
  const number = (value) => formatted(value, digitsOf(row)) || "none";
  const range = (title, prefix) =>
    `${title}: ${number(row[`${prefix}lower`])} to ${number(row[`${prefix}upper`])} ${row.unit}`;
  return [
    `<b>${NOUNS[row.quantity]} ${row.element}</b>` + (NOUNS[row.quantity] === "Generator" ? ` at bus ${row.bus}` : ""),
    `Centre: ${number(row.centre)} ${row.unit}`,
    range(OURS, ""),
    study.verified && range("Paper's interval", "contracted_"),
    sampled && range("Monte Carlo", "montecarlo_"),
    range("Limits", "limit_"),
  ].filter(Boolean).join("<br>");
}

function plotIntervals(id, rows, { relative = false, closeUp = false } = {}) {
  if (!rows.length) return;
  const x = rows.map((row) => String(row.element));
  const at = (key) => rows.map((row) => (row[key] === null ? null : row[key] - (relative ? row.centre : 0)));
  const bars = (name, prefix, color, more) => ({
    type: "bar", name, x, base: at(`${prefix}lower`), marker: { color }, hoverinfo: "skip",
    y: rows.map((row) => row[`${prefix}upper`] - row[`${prefix}lower`]), ...more,
  });
  const marks = (name, keys, marker, more) => ({
    mode: "markers", name, x: keys.flatMap(() => x), y: keys.flatMap(at), marker, hoverinfo: "skip", ...more,
  });
  const traces = [
    bars(OURS, "", COLOURS.light, { width: 0.7 }),
    study.verified && bars("Paper's interval", "contracted_", COLOURS.paper, { width: 0.18, offset: sampled ? -0.28 : -0.09 }),
    sampled && bars("Monte Carlo", "montecarlo_", COLOURS.sampled, { width: 0.18, offset: 0.1 }),
    marks("Centre", ["centre"], { color: COLOURS.ink, size: 6 }, { hoverinfo: "text", hovertext: rows.map(hoverText) }),
    closeUp || marks("Limits", ["limit_lower", "limit_upper"],
      { symbol: "line-ew", size: 12, line: { color: COLOURS.limit, width: 2 } }),
  ].filter((trace) => typeof trace === "object");

  // A limit far from every interval would flatten them all, so the view opens without it.
  const ends = ["lower", "upper", ...(sampled ? ["montecarlo_lower", "montecarlo_upper"] : [])].flatMap(at);
  const [low, high] = [Math.min(...ends.filter((y) => y !== null)), Math.max(...ends.filter((y) => y !== null))];
  const reach = closeUp || relative ? 0 : high - low;
  const limits = ["limit_lower", "limit_upper"].flatMap(at).filter((y) => y !== null && y >= low - reach && y <= high + reach);
  const [bottom, top] = [Math.min(low, ...limits), Math.max(high, ...limits)];
  const pad = 0.05 * (top - bottom) || 0.01;
  plot(id, traces, {
    hovermode: "x",
    xaxis: { type: "category", showgrid: false, title: { text: NOUNS[rows[0].quantity] } },
    yaxis: { range: [bottom - pad, top + pad], title: { text: (relative ? "Change, " : "") + rows[0].unit } },
  });
}

function showQuantity(section) {
  const quantity = section.dataset.quantity, count = study.counts[quantity];
  const [note, ranking, relative] = ["span", "select", "input"].map((tag) => section.querySelector(tag));
  section.hidden = count === 0;
  ranking.hidden = count <= MOST;
  note.textContent = count > MOST ? `Of ${formatted(count, 0)}, the ${MOST}` : `All ${count},`;
  section.onchange = () => {
    const rows = count > MOST ? ofKind(quantity).sort(RANKINGS[ranking.value]).slice(0, MOST) : ofKind(quantity);
    plotIntervals(`plot-${quantity}`, rows, { relative: relative.checked });
  };
  section.onchange();
}

function plotRanked(id, labels, series, title) {
  const y = labels.map((_, k) => k);
  plot(id, series.map((each) => ({ type: "bar", orientation: "h", y, hoverinfo: "text", ...each })), {
    height: Math.max(170, 90 + 25 * labels.length),
    xaxis: { title: { text: title } },
    yaxis: { tickvals: y, ticktext: labels, autorange: "reversed", showgrid: false, zeroline: false },
  });
}

function plotProviders() {
  const rows = widest("pg", 12).filter((row) => width(row) > 0.005);
  const side = (name, key, color) =>
    ({ name, x: rows.map((row) => row[key] - row.centre), marker: { color }, hovertext: rows.map(hoverText) });
  plotRanked("plot-providers", rows.map((row) => `Generator ${row.element} `),
    [side("Down", "lower", COLOURS.light), side("Up", "upper", COLOURS.ours)], "Change from the centre, MW");
}

function plotDrivers() {
  const rows = drivers.slice(0, 15);
  const label = (row) => asText(row.source.length > 28 ? `${row.source.slice(0, 27)}…` : row.source);
  const series = {
    x: rows.map((row) => row.reserve_mw),
    marker: { color: COLOURS.ours },
    hovertext: rows.map((row) => `${asText(row.source)} at bus ${row.bus}: ${formatted(row.reserve_mw, 2)} MW`),
  };
  plotRanked("plot-drivers", rows.map((row) => label(row) + (row.unit === "MW" ? " " : " (Q) ")), [series], "Reserve, MW");
}

function plotDifferences() {
  const gap = (row) => Math.abs(row.lower - row.contracted_lower) + Math.abs(row.upper - row.contracted_upper);
  const rows = ofKind("pg").filter((row) => gap(row) > 0.005).sort((a, b) => gap(b) - gap(a));
  plotIntervals("plot-differences", rows.slice(0, 20), { relative: true, closeUp: true });
}

function plotDeviations(quantity) {
  const rows = ofKind(quantity).filter((row) => row.deviation_pct !== null);
  // A centre near zero gives a percentage in the thousands, which only a log scale can show.
  const sizes = rows.map((row) => row.deviation_pct).filter((size) => size > 0.01).sort((a, b) => a - b);
  const spread = sizes.at(-1) / sizes[sizes.length >> 1];
  const series = (name, key, color, symbol) => ({
    mode: "markers", name, x: rows.map((row) => String(row.element)), y: rows.map((row) => row[key]),
    marker: { color, symbol, size: rows.length > 300 ? 4 : 8 },
    hovertemplate: `${NOUNS[quantity]} %{x}: %{y:.3f}%<extra></extra>`,
  });
  plot(`deviation-${quantity}`, [
    series(OURS, "deviation_pct", COLOURS.ours, "circle"),
    series("Monte Carlo", "montecarlo_deviation_pct", COLOURS.sampled, "diamond-open"),
  ], {
    xaxis: { type: "category", showgrid: false, nticks: 30, title: { text: NOUNS[quantity] } },
    yaxis: { type: spread > 100 ? "log" : "linear", rangemode: "tozero", title: { text: "Deviation, %" } },
  });
}

plotProviders();
document.querySelectorAll("section[data-quantity]").forEach(showQuantity);
plotDrivers();
if (study.verified) plotDifferences();
if (sampled) {
  for (const [quantity, count] of [["vm", 5], ["pg", 1], ["qg", 1]]) {
    plotIntervals(`close-${quantity}`, widest(quantity, count), { closeUp: true });
    plotDeviations(quantity);
  }
}
