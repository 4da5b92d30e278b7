// Draws the page from its data. Users' text reaches the document through textContent alone.
"use strict";
(() => {
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("data").textContent);
  const shared = JSON.parse(byId("shared").textContent);
  const PAGE_ROWS = 20;
  const CONFIG = {
    displaylogo: false,
    modeBarButtons: [["toImage", "zoom2d", "pan2d", "autoScale2d", "resetScale2d"]],
  };

  function add(parent, tag, text = "", className = "") {
    const child = parent.appendChild(document.createElement(tag));
    child.textContent = text;
    child.className = className;
    return child;
  }

  // Always a copy, because plotly writes into what it is given.
  function restored(value) {
    if (Array.isArray(value)) return value.map(restored);
    if (value === null || typeof value !== "object") return value;
    if ("shared" in value) return shared[value.shared].slice();
    return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, restored(item)]));
  }

  function showKey(holder, scale, label) {
    holder.replaceChildren();
    if (!scale) return;
    const { format } = new Intl.NumberFormat("en-US", { maximumSignificantDigits: 4 });
    add(holder, "span", format(scale.low));
    add(holder, "span", "", "shades").style.background = `linear-gradient(to right, ${scale.colours})`;
    add(holder, "span", format(scale.high));
    add(holder, "span", label, "unit");
  }

  const drawn = new Map();

  async function draw(figure, chart) {
    drawn.set(figure, chart);
    if (!figure.firstChild) {
      add(figure, "h3");
      add(figure, "div", "", "plot");
      add(figure, "p", "", "key");
      add(figure, "p", "", "note");
    }
    const [title, plot, key, note] = figure.children;
    title.textContent = chart.title;
    note.textContent = chart.note;
    plot.hidden = !chart.figure;
    if (!chart.figure) return;
    const { data: traces, layout } = restored(chart.figure);
    layout.width = figure.clientWidth;
    showKey(key, fitFigure(traces, layout, layout.width), chart.scale);
    plot.style.height = `${layout.height}px`;
    // A map keeps its zoom from one period to the next.
    if (figure.id === "map") layout.uirevision = "kept";
    // On a phone a finger must scroll the page, and the tools would cover the legend.
    if (layout.width < 640) layout.dragmode = false;
    await Plotly.react(plot, traces, layout, { ...CONFIG, displayModeBar: layout.width >= 640 && "hover" });
  }

  async function startPeriods() {
    const [period, area, earlier, later] = ["period", "area", "earlier", "later"].map(byId);
    const curves = () => area && draw(byId("curves"), data.periods[period.value].curves[area.value]);
    async function show(step) {
      period.selectedIndex += step;
      earlier.disabled = period.selectedIndex === 0;
      later.disabled = period.selectedIndex === period.length - 1;
      const { map } = data.periods[period.value];
      await Promise.all([map && draw(byId("map"), map), curves()]);
    }
    period.onchange = () => show(0);
    earlier.onclick = () => show(-1);
    later.onclick = () => show(1);
    if (area) area.onchange = curves;
    await show(0);
  }

  // One count of decimals for a whole column, so that its digits line up.
  function formatter(column) {
    if (!column.numeric) return (cell) => cell ?? "";
    const sizes = column.cells.filter((cell) => typeof cell === "number").map(Math.abs);
    const largest = sizes.reduce((a, b) => Math.max(a, b), 0);
    const digits = largest >= 1e5 || sizes.every(Number.isInteger) ? 0 : largest < 1e-3 ? 6 : largest < 2 ? 4 : 2;
    const options = { minimumFractionDigits: digits, maximumFractionDigits: digits };
    const { format } = new Intl.NumberFormat("en-US", options);
    return (cell) => (cell === null ? "" : format(Number(cell)).replace(/^-(?=[0.]+$)/, ""));
  }

  // Empty cells come last whichever way the column is sorted.
  function comparer({ cells, numeric }, sign) {
    const { compare } = new Intl.Collator("en", { numeric: true });
    return (i, j) => {
      const [a, b] = [cells[i], cells[j]];
      if (a === null || b === null) return (a === null) - (b === null);
      return a === b ? 0 : sign * (numeric ? Number(a) - Number(b) : compare(a, b));
    };
  }

  function showTable(holder, { columns, note }) {
    holder.replaceChildren();
    if (note) add(holder, "p", note, "note");
    const table = add(add(holder, "div", "", "scroll"), "table");
    const head = add(add(table, "thead"), "tr");
    const body = add(table, "tbody");
    const controls = add(holder, "div", "", "controls");
    const search = add(controls, "input");
    Object.assign(search, { type: "search", placeholder: "Search names", ariaLabel: "Search names" });
    const [back, next] = ["Previous", "Next"].map((text) => add(controls, "button", text));
    const status = add(controls, "span", "", "note");
    const formats = columns.map(formatter);
    const texts = columns.filter((column) => !column.numeric);
    const order = columns[0].cells.map((_, row) => row);
    const align = (column) => (column.numeric ? "numeric" : "");
    let first = 0;

    function fill(start) {
      const word = search.value.toLowerCase();
      const matches = (row) => texts.some(({ cells }) => cells[row]?.toLowerCase().includes(word));
      const rows = word ? order.filter(matches) : order;
      const last = Math.min(start + PAGE_ROWS, rows.length);
      first = start;
      body.replaceChildren();
      for (const row of rows.slice(first, last)) {
        const line = add(body, "tr");
        columns.forEach((column, k) => add(line, "td", formats[k](column.cells[row]), align(column)));
      }
      back.disabled = first === 0;
      next.disabled = last === rows.length;
      status.textContent = last ? `Rows ${first + 1} to ${last} of ${rows.length}` : "No row matches";
    }

    for (const column of columns) {
      const cell = add(head, "th", "", align(column));
      add(cell, "button", column.name).onclick = () => {
        const was = cell.getAttribute("aria-sort");
        const down = was ? was === "ascending" : column.numeric;
        for (const other of head.children) other.removeAttribute("aria-sort");
        cell.setAttribute("aria-sort", down ? "descending" : "ascending");
        order.sort(comparer(column, down ? -1 : 1));
        fill(0);
      };
    }
    search.oninput = () => fill(0);
    back.onclick = () => fill(first - PAGE_ROWS);
    next.onclick = () => fill(first + PAGE_ROWS);
    fill(0);
  }

  function startTables() {
    const tabs = add(byId("tables"), "div", "", "controls");
    const holder = add(byId("tables"), "div");
    for (const table of data.tables) {
      const tab = add(tabs, "button", table.name);
      tab.onclick = () => {
        for (const other of tabs.children) other.setAttribute("aria-pressed", other === tab);
        showTable(holder, table);
      };
    }
    tabs.firstChild.click();
  }

  async function start() {
    if (data.tables.length) startTables();
    for (const figure of document.querySelectorAll("figure")) {
      // Let the browser paint between charts, so that the findings can be read at once.
      await new Promise((resume) => setTimeout(resume));
      if (figure.dataset.chart) await draw(figure, data.charts[figure.dataset.chart]);
      else if (!figure.firstChild) await startPeriods();
    }
    document.body.dataset.ready = "true";
    let width = document.body.clientWidth;
    addEventListener("resize", () => {
      if (width === (width = document.body.clientWidth)) return;
      for (const [figure, chart] of drawn) draw(figure, chart);
    });
  }

  start();
})();
