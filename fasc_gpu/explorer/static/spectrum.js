// The mirror spectrum, with a second selection or one particle beside it.

import { axis, bottomTitle, chart, columnName, INK, leftTitle } from "./charts.js";
import { byId, switchOf } from "./dom.js";
import { shownParticle } from "./particle.js";
import { allSeries, byColumn, labelled, tallestOf, usualRange } from "./peaks.js";
import { follow } from "./pointer.js";
import { startQuery } from "./query.js";
import { change, known, view } from "./view.js";
import { counted, number, shortened } from "./words.js";

const TITLES = {
  mean: "Share of signal",
  frequency: "Particles with peak",
  difference: "Difference in share",
};
const DECADES = 4;
const plot = chart(byId("spectrum"), { l: 64, r: 14, t: 4, b: 34 }, drawSpectrum);
let zoom = null;
let shown = { range: [0, 1], halves: [] };

const across = ({ x }) => (x - shown.range[0]) / (shown.range[1] - shown.range[0]);

/**
 * One polarity, in the band from `bottom` to `top` of the plot. Both halves share Plotly's one axis, which
 * counts shares of the plot's height, since each further axis slows the drawing.
 */
function half(side, all, [bottom, top], { log, signed }) {
  const inSight = (peak) => peak.side === side && across(peak) >= 0 && across(peak) <= 1;
  const own = all.map(({ peaks }) => peaks.filter(inSight));
  const tallest = tallestOf(own.flat()) || 1;
  const [base, sign] = signed ? [(bottom + top) / 2, 1] : side ? [top, -1] : [bottom, 1];
  const reach = Math.max((top - bottom) / (signed ? 2 : 1) - 17 / plot.height(), 0.05);
  const scaled = (value) => (log ? Math.max(1 + Math.log10(value / tallest) / DECADES, 0) : value / tallest);
  const level = (value) => base + sign * reach * scaled(value);
  const power = 10 ** Math.floor(Math.log10(tallest));
  const step = power * [5, 2, 1, 0.5].find((factor) => factor * power <= tallest / (signed ? 1 : 2));
  const even = signed
    ? [-step, 0, step]
    : [0, 1, 2, 3, 4].map((count) => count * step).filter((value) => value <= tallest);
  const ticks = log
    ? [...Array(DECADES).keys()].map((count) => power / 10 ** count).filter((value) => scaled(value) > 0.08)
    : even;
  const up = ({ value }) => reach * scaled(value) * plot.height();
  const least = tallest * (log ? 0.002 : 0.04);
  const labels = labelled(
    shownParticle() ? own[0] : own.flat(),
    least,
    (peak) => across(peak) * plot.width(),
    up,
  );
  const captions = labels.map(({ peak, text, anchor }) => {
    const [dx, dy] = [{ left: 3, center: 0, right: -3 }[anchor], 8 * sign * Math.sign(peak.value)];
    return { text, anchor, x: across(peak), y: level(peak.value), dx, dy, color: INK };
  });
  for (const tick of ticks.filter((value) => value || signed || !side)) {
    captions.push({
      text: `${Number((100 * tick).toPrecision(2))}%`,
      x: 0,
      y: level(tick),
      dx: -4,
      anchor: "right",
    });
  }
  return { own, base, level, captions, rules: ticks.map(level) };
}

/** One filled outline for all sticks. As lines, each would be an element of its own. */
function sticks(halves, at, count, color) {
  const pixel = (shown.range[1] - shown.range[0]) / plot.width();
  const [x, y] = [[], []];
  for (const { own, base, level } of halves) {
    for (const peak of own[at].filter(({ value }) => Math.abs(level(value) - base) * plot.height() > 0.3)) {
      const left = peak.x + (2 * at - count) * pixel;
      x.push(left, left, left + 2 * pixel, left + 2 * pixel);
      y.push(base, level(peak.value), level(peak.value), base);
    }
    x.push(null);
    y.push(null);
  }
  return { x, y, mode: "none", fill: "toself", fillcolor: color, line: { simplify: false } };
}

const rules = (levels, color) => ({
  x: levels.flatMap(() => [...shown.range, null]),
  y: levels.flatMap((level) => [level, level, null]),
  mode: "lines",
  line: { color, width: 1 },
});

function note() {
  const { spectra } = known.look;
  const rough = spectra.find(({ measured, particles }) => measured < particles);
  if (rough) return `From ${number(rough.measured)} members so far; all ${number(rough.particles)} follow…`;
  if (spectra[0].hidden) return `The CSV file has ${counted(spectra[0].hidden, "smaller peak")} more.`;
  return "Drag to zoom. Click a peak to query it.";
}

/** The tallest within a few pixels, in each spectrum that has it. */
function peaksAt({ x, y }) {
  const peaks = shown.halves[Math.floor(y * shown.halves.length)]?.own.flat() ?? [];
  const near = peaks.filter((peak) => Math.abs(across(peak) - x) * plot.width() <= 4);
  const { column } = near.find(({ value }) => Math.abs(value) === tallestOf(near)) ?? {};
  return near.filter((peak) => peak.column === column);
}

function zoomTo(range) {
  zoom = range;
  showBand(null);
  drawSpectrum();
}

const showBand = follow(plot.area, {
  describe(place, span) {
    const peaks = span ? [] : peaksAt(place);
    const lines = peaks.map(({ value, name }) => `${(100 * value).toPrecision(3)}%  ${shortened(name, 50)}`);
    return peaks.length ? [`${columnName(peaks[0].column)} ${peaks[0].ion ?? ""}`, ...lines].join("\n") : "";
  },
  choose(place, span) {
    const [low, high] = shown.range;
    if (span) {
      return span[0] < span[1] ? zoomTo(span.map((share) => low + share * (high - low))) : showBand(null);
    }
    const [peak] = peaksAt(place);
    if (!peak) return;
    const mean = byColumn(shownParticle() ?? known.look.spectra[0], "values").get(peak.column) ?? 0;
    startQuery(`${known.about.axis.terms[peak.column]} > `, String(Number((mean / 2).toPrecision(1))));
  },
});
const showMode = switchOf("modes", (mode) => change("selection", { mode }));
byId("unzoom").addEventListener("click", () => zoomTo(null));
plot.area.addEventListener("dblclick", () => zoomTo(null));

export function drawSpectrum() {
  const { places, label } = known.about.axis;
  const all = allSeries();
  const mode = shownParticle() ? "mean" : view.mode;
  const peaks = all.flatMap((one) => one.peaks);
  const signed = mode === "difference" || peaks.some(({ value }) => value < 0);
  const bands = places.some((place) => place < 0) ? [[0.5, 1], [0, 0.5]] : [[0, 1]];
  shown = { range: zoom ?? usualRange(peaks) };
  const halves =
    (shown.halves = bands.map((band, side) => half(side, all, band, { log: view.log && !signed, signed })));
  const right = { x: 1, anchor: "right" };
  const captions = [
    leftTitle(TITLES[mode]),
    bottomTitle(label),
    ...all.map(({ name, color }, at) => ({
      text: `■ ${shortened(name, 70)}`,
      y: 1,
      dy: -7 - 14 * at,
      color,
      ...right,
    })),
    ...halves.flatMap((one) => one.captions),
  ];
  if (halves.length > 1) {
    captions.push({ text: "Positive ions", y: halves[0].base, dy: 15, color: "#8a93a1", ...right });
    captions.push({ text: "Negative ions", y: halves[1].base, dy: -15, color: "#8a93a1", ...right });
  }
  const traces = [
    rules(halves.flatMap((one) => one.rules), "#eef0f4"),
    rules(halves.map(({ base }) => base), "#9aa3b0"),
    ...all.map(({ color }, at) => sticks(halves, at, all.length, color)),
  ];
  const layout = {
    xaxis: axis({ range: shown.range, showline: true }),
    yaxis: { range: [0, 1], visible: false },
  };
  const done = plot.draw(traces, layout, captions);
  showMode(view.mode);
  Object.assign(byId("scale"), { ariaPressed: view.log, disabled: signed });
  byId("pin").ariaPressed = Boolean(view.pinned);
  byId("unzoom").hidden = !zoom;
  Object.assign(byId("spectrum-note"), { textContent: note(), title: known.about.caveat });
  return done;
}
