// Time, hour of the day and size. A brush in one narrows the other two, and the selection.

import { axis, bottomTitle, chart, leftTitle, REST } from "./charts.js";
import { byId, make } from "./dom.js";
import { follow } from "./pointer.js";
import { change, known, selectionColor, view } from "./view.js";
import { moment, number, percent } from "./words.js";

const AXES = {
  time: { type: "date" },
  hour: { tickvals: [0, 6, 12, 18, 24] },
  size: { type: "log" },
};
const TITLES = { hour: "Hour of the day", size: "Diameter (µm)" };
const COMPACT = new Intl.NumberFormat("en-US", { notation: "compact", maximumSignificantDigits: 2 });

export function describeRange(name, [low, high]) {
  if (name !== "time") return `${low}–${high} ${name === "hour" ? "h" : "µm"}`;
  return `${moment(low)} to ${moment(high).replace(`${low.slice(0, 10)} `, "").replace(low.slice(0, 5), "")}`;
}

export function setBrush(name, range) {
  const brushes = { ...view.brushes, [name]: range };
  if (!range) delete brushes[name];
  change("selection", { brushes });
}

function histogram(name) {
  const plot = chart(byId(name), { l: name === "time" ? 64 : 42, r: 14, t: 6, b: 34 }, () => draw(name));
  const own = () => known.look?.histograms[name];
  const binsOf = (span) => span.map((share, end) => Math.floor(share * own().selected.length) + end);
  const sharesOf = (bins) => bins && bins.map((bin) => bin / own().selected.length);
  const rangeOf = (bins) => bins.map((bin) => own().edges[bin]);
  const showBand = follow(plot.area, {
    snap: (span) => sharesOf(binsOf(span)),
    describe({ x }, span) {
      if (!own()) return "";
      const bins = binsOf(span ?? [x, x]);
      const [ours, others] = [own().selected, own().rest].map((counts) =>
        counts.slice(...bins).reduce((a, b) => a + b, 0)
      );
      const share = ours + others ? ` (${percent(ours / (ours + others))})` : "";
      return `${describeRange(name, rangeOf(bins))}\n${number(ours)} of ${number(ours + others)}${share}`;
    },
    // A click clears the brush, or else takes one bin.
    choose: ({ x }, span) =>
      own() && setBrush(name, !span && view.brushes[name] ? null : rangeOf(binsOf(span ?? [x, x]))),
  });
  return { plot, showBrush: () => showBand(sharesOf(own().brush)) };
}

const histograms = Object.fromEntries(Object.keys(AXES).map((name) => [name, histogram(name)]));

/** One outline, which Plotly draws far more quickly than a bar for each bin. Nor need it read each date. */
function outline(edges, heights, color) {
  const [first, second] = edges;
  const across = typeof first === "string"
    ? { x0: first, dx: Date.parse(`${second}Z`) - Date.parse(`${first}Z`) }
    : { x: edges };
  const line = { shape: "hv", width: 0, simplify: false };
  return { ...across, y: [...heights, 0], mode: "lines", line, fill: "tozeroy", fillcolor: color };
}

function sizeTicks(edges) {
  const decades = Math.log10(edges.at(-1) / edges[0]);
  if (decades < 0.7 || decades > 5) return {};
  const steps = decades > 3 ? [1] : decades > 1.7 ? [1, 3] : [1, 2, 5];
  const powers = [...Array(7).keys()].map((at) => 10 ** (Math.floor(Math.log10(edges[0])) + at));
  const tickvals = powers.flatMap((power) => steps.map((step) => Number((step * power).toPrecision(1))));
  return { tickvals, ticktext: tickvals.map(String) };
}

function roundBelow(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([5, 2].find((factor) => factor * power <= value) ?? 1);
}

/** A round number to divide the grey by, if a small selection would otherwise be too low to see. */
function shrinking(totals, selected) {
  const ratio = Math.max(...totals) / (Math.max(...selected) || Infinity) / 1.5;
  return ratio < 5 ? 1 : roundBelow(ratio);
}

async function draw(name) {
  const [node, own] = [byId(name), known.look.histograms[name]];
  byId(`${name}-panel`).querySelectorAll("button, select").forEach((control) => (control.hidden = !own));
  if (!own) {
    node.replaceChildren(
      make("p", { class: "empty" }, `These particles have no ${name === "size" ? "sizes" : "times"}.`),
    );
    return;
  }
  const { edges, selected, rest, brush, missing } = own;
  const totals = selected.map((count, bin) => count + rest[bin]);
  const shares = view.counting === "share";
  const heights = shares ? selected.map((count, bin) => count / (totals[bin] || 1)) : selected;
  const divisor = view.counting === "fitted" ? shrinking(totals, selected) : 1;
  const behind = totals.map((total) => (shares ? Math.sign(total) : total / divisor));
  const brushed = heights.map((height, bin) => (!brush || (bin >= brush[0] && bin < brush[1]) ? height : 0));
  const color = selectionColor();
  const traces = [
    outline(edges, behind, shares ? "#eef0f4" : REST),
    ...(brush ? [outline(edges, heights, `${color}55`)] : []),
    outline(edges, brushed, `${color}dd`),
  ];
  const top = 1.04 * (Math.max(...heights, ...(shares ? [] : behind)) || 1);
  const range = [edges[0], edges.at(-1)].map((edge) => (name === "size" ? Math.log10(edge) : edge));
  const ticks = {
    ticks: "outside",
    ticklen: 3,
    tickcolor: "#b9c0ca",
    ...(name === "size" && sizeTicks(edges)),
  };
  const step = roundBelow(top / 2);
  const levels = [0, 1, 2, 3, 4].map((count) => count * step).filter((level) =>
    level <= top && (shares || level % 1 === 0)
  );
  const captions = levels.map((level) => {
    return {
      text: shares ? `${COMPACT.format(100 * level)}%` : COMPACT.format(level),
      x: 0,
      y: level / top,
      dx: -4,
      anchor: "right",
    };
  });
  captions.push(
    name === "time" ? leftTitle(shares ? "Share of all" : "Particles") : bottomTitle(TITLES[name]),
  );
  if (divisor > 1) captions.push({ text: `grey ÷ ${number(divisor)}`, x: 1, y: 1, anchor: "right" });
  const xaxis = axis({ ...AXES[name], ...ticks, range, showline: true, tickangle: 0 });
  xaxis.nticks = Math.max(Math.floor(histograms[name].plot.width() / 52), 2);
  histograms[name].showBrush();
  await histograms[name].plot.draw(traces, { xaxis, yaxis: { range: [0, top], visible: false } }, captions);
  const note = missing ? `${number(missing)} not shown` : name === "time" ? "Drag to brush." : "";
  Object.assign(byId(`${name}-panel`).querySelector(".note"), { textContent: note, title: note });
}

byId("every").addEventListener("change", ({ target }) => {
  target.blur();
  change("selection", { every: target.value || null });
});
byId("counting").addEventListener("change", ({ target }) => {
  target.blur();
  change("style", { counting: target.value });
});

export function drawHistograms() {
  if (!byId("every").length) {
    const steps = known.look.steps.map((step) => make("option", { value: step }, `Step ${step}`));
    byId("every").append(make("option", { value: "" }, "Auto step"), ...steps);
  }
  byId("every").value = view.every ?? "";
  byId("counting").value = view.counting;
  return Promise.all(Object.keys(AXES).map(draw));
}
