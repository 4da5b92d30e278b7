// Fits a plotly figure, which is laid out for a wide page, to the width that it has. Returns the
// colour key that the page must draw in its place, if any.
"use strict";
function fitFigure(traces, layout, width) {
  const NARROW_PX = 640, MAP_PX = 900, LETTER_PX = 7.2, LINE_PX = 19, MOST_LINES = 20;
  const narrow = width < NARROW_PX;
  const { xaxis, yaxis, margin } = layout;
  // A text arrives escaped, and an escape is one letter.
  const letters = (text) => text.match(/&#?\w+;|[^]/gu) ?? [];
  const widthOf = (text) => letters(text).reduce((px, sign) => px + (sign >= "\u2e80" ? 13 : LETTER_PX), 0);
  const widest = (texts) => Math.max(0, ...texts.map(widthOf));

  function shortened(text, px) {
    const all = letters(text);
    if (widthOf(text) <= px) return text;
    const keep = Math.max(Math.floor((all.length * px) / widthOf(text)) - 1, 4), tail = Math.floor(keep / 3);
    return `${all.slice(0, keep - tail).join("")}…${all.slice(-tail).join("")}`;
  }

  function fitLegend() {
    const named = traces.filter((trace) => trace.showlegend);
    for (const trace of named) trace.name = shortened(trace.name, width - 110);
    const names = named.map((trace) => trace.name);
    if (names.reduce((px, name) => px + widthOf(name) + 45, 0) < width - 110) return;
    const across = Math.max(Math.floor((width - 110) / (widest(names) + 45)), 1);
    const more = LINE_PX * (Math.ceil(names.length / across) - 1);
    margin.t += more;
    layout.height += more;
  }

  // A colour bar would take a third of a phone, so the page draws a key below instead.
  function takeColourBar() {
    const scaled = traces.flatMap((trace) => [trace, trace.marker ?? {}]).find((part) => part.colorbar);
    if (!scaled) return null;
    scaled.showscale = false;
    const colours = scaled.colorscale.map(([, colour]) => colour);
    return { colours, low: scaled.cmin ?? scaled.zmin, high: scaled.cmax ?? scaled.zmax };
  }

  // Names go above their bars, which then have the whole width.
  function nameBarsAbove(bars) {
    const thickness = Math.max(...bars.map((bar) => bar.width));
    const rowPx = 22 + (14 * 0.7) / thickness, squeeze = 1 - 20 / rowPx;
    for (const bar of bars) {
      bar.y = bar.y.map((y) => Math.round(y) + (y - Math.round(y)) * squeeze * 1.3 + 8 / rowPx);
      bar.width *= squeeze * 1.3;
    }
    yaxis.ticktext.forEach((text, row) => layout.annotations.push({
      text: shortened(text, width - 30), xref: "paper", x: 0, xanchor: "left",
      y: row - 0.5, yanchor: "top", showarrow: false, borderpad: 0, bgcolor: "white",
    }));
    yaxis.showticklabels = false;
    layout.height = margin.t + 62 + rowPx * yaxis.ticktext.length;
  }

  function leaveRoomForValues(bars, plotPx) {
    const values = bars.flatMap((bar) => bar.x), labelPx = widest(bars.flatMap((bar) => bar.text)) + 10;
    const low = Math.min(0, ...values), high = Math.max(0, ...values);
    const right = high > 0 || values.includes(0);
    const room = ((high - low) * labelPx) / Math.max(plotPx - labelPx * ((low < 0) + right), 40);
    xaxis.range = [low - room * (low < 0), high + room * right];
  }

  function thinTicks(plotPx) {
    const { tickvals, ticktext, range } = xaxis;
    const span = range ? Math.abs(range[1] - range[0]) : tickvals.at(-1) - tickvals[0] + 1;
    let last = -Infinity;
    const kept = tickvals.map((value) => {
      const fits = ((value - last) * plotPx) / span >= widest(ticktext) + 10;
      if (fits) last = value;
      return fits;
    });
    xaxis.tickvals = tickvals.filter((_, k) => kept[k]);
    xaxis.ticktext = ticktext.filter((_, k) => kept[k]);
  }

  // The map shrinks as a whole. Labels keep their size, so those that would collide are left out.
  function shrinkMap() {
    const scale = width / MAP_PX, [across, up] = [xaxis, yaxis].map(({ range }) => range[1] - range[0]);
    const plotPx = width - margin.l - margin.r - (narrow ? 0 : 80);
    const px = Math.min(plotPx / across, (layout.height - margin.t - margin.b) / up);
    layout.height = margin.t + margin.b + px * up;
    for (const { marker, line } of traces) {
      if (marker?.size) marker.size = Math.max(marker.size * scale ** 0.7, 2);
      if (line?.width) line.width *= scale ** 0.5;
    }
    const taken = [], middle = (xaxis.range[0] + xaxis.range[1]) / 2;
    const crowded = traces.some(({ x }) => x.length > 3 * MOST_LINES);
    layout.annotations = layout.annotations.filter((label, place) => {
      if (crowded && narrow && (place || label.name !== "line")) return false;
      const half = widthOf(label.text) / 2 + 1, [pointX, pointY] = [(label.x - middle) * px, label.y * px];
      for (const [right, up] of [[label.xshift, label.yshift], [0, 15], [0, -15]]) {
        const x = Math.min(Math.max(pointX + right, half - plotPx / 2), plotPx / 2 - half), y = pointY + up;
        const meets = (box) => Math.abs(box.x - x) < box.half + half && Math.abs(box.y - y) < box.high;
        const outside = y - 8 < yaxis.range[0] * px - margin.b || y + 8 > yaxis.range[1] * px + 6;
        if (outside || meets({ x: pointX, y: pointY, half: 2, high: 9 }) || taken.some(meets)) continue;
        Object.assign(label, { xshift: x - pointX, yshift: up });
        return taken.push({ x, y, half, high: 16 });
      }
      return false;
    });
  }

  const bars = traces.filter((trace) => trace.type === "bar");
  if (narrow) margin.r = 14;
  if (xaxis.visible === false) {
    if (width < MAP_PX) shrinkMap();
  } else {
    const above = narrow && bars.length && widest(yaxis.ticktext) > width / 4;
    if (above) nameBarsAbove(bars);
    else if (yaxis.ticktext) yaxis.ticktext = yaxis.ticktext.map((text) => shortened(text, width / 2.5));
    const labelsPx = above ? 30 : yaxis.ticktext ? widest(yaxis.ticktext) + 24 : 70;
    const barPx = !narrow && traces.some((trace) => trace.colorbar) ? 90 : 0;
    const plotPx = width - margin.l - margin.r - labelsPx - barPx;
    if (bars.length) leaveRoomForValues(bars, plotPx);
    if (xaxis.ticktext) thinTicks(plotPx);
    else if (narrow) xaxis.nticks = 4;
    xaxis.tickangle = 0;
    xaxis.title.text = shortened(xaxis.title.text, plotPx);
  }
  fitLegend();
  return narrow ? takeColourBar() : null;
}
