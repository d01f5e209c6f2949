// What all charts share.
//
// Plotly measures each text that it sets, which takes most of its time. So on the screen the captions are
// plain elements above a static plot, and only an export gives them to Plotly.

import { make } from "./dom.js";
import { known } from "./view.js";
import { literal, shortened, signed } from "./words.js";

export const INK = "#1d2430";
export const REST = "#d5d9df";

const FONT = { family: 'system-ui, "Segoe UI", "Liberation Sans", sans-serif', size: 11, color: "#4a5361" };
const SHIFTS = { left: 0, center: -50, right: -100 };
const drawn = new WeakMap();

export const axis = (own) => ({ showgrid: false, zeroline: false, linecolor: "#b9c0ca", ...own });

// A caption has a `text`, and `x` and `y` as shares of the plot from its lower left. It may have `dx` and `dy`
// in pixels, an `anchor` (left, center or right), a `color`, and be `turned`.
export const leftTitle = (text) => ({ text, x: 0, y: 0.5, dx: -53, turned: true });
export const bottomTitle = (text) => ({ text, x: 0.5, y: 0, dy: -25 });

function element({ text, x, y, dx = 0, dy = 0, anchor = "center", color, turned }) {
  const transform = `translate(${dx}px, ${-dy}px) rotate(${turned ? -90 : 0}deg) translate(${
    SHIFTS[anchor]
  }%, -50%)`;
  return make("span", {
    style: { left: `${100 * x}%`, top: `${100 - 100 * y}%`, transform, color: color ?? "" },
  }, text);
}

function annotation({ text, x, y, dx = 0, dy = 0, anchor = "center", color, turned }) {
  const upright = { left: "bottom", center: "middle", right: "top" }[anchor];
  const anchors = turned
    ? { xanchor: "center", yanchor: upright, textangle: -90 }
    : { xanchor: anchor, yanchor: "middle" };
  const plain = { xref: "paper", yref: "paper", showarrow: false, borderpad: 0 };
  return { text: literal(text), x, y, xshift: dx, yshift: dy, font: { color }, ...anchors, ...plain };
}

/** A chart in `node`. Its `area` lies over the plot, and takes the pointer. */
export function chart(node, margin, redraw) {
  const [canvas, captions] = [make("div", { class: "plot" }), make("div", { class: "captions" })];
  const area = make("div", { class: "area" }, captions);
  let size = null; // kept, since asking for it after each change would lay out the page again
  node.append(canvas, area);
  new ResizeObserver(() => {
    if (!size || (size.width === node.clientWidth && size.height === node.clientHeight)) return;
    size = null;
    redraw();
  }).observe(node);
  const own = {
    area,
    margin,
    size: () => (size ??= { width: node.clientWidth, height: node.clientHeight }),
    width: () => own.size().width - margin.l - margin.r,
    height: () => own.size().height - margin.t - margin.b,
    draw(data, given, texts) {
      const layout = { font: FONT, showlegend: false, margin: { ...margin }, ...own.size(), ...given };
      area.style.inset = `${margin.t}px ${margin.r}px ${margin.b}px ${margin.l}px`;
      drawn.set(node, { data, layout, texts });
      const done = Plotly.react(canvas, data, layout, { staticPlot: true });
      captions.replaceChildren(...texts.map(element));
      return done;
    },
  };
  return own;
}

export async function picture(node, format) {
  const { data, layout, texts } = drawn.get(node);
  const figure = { data, layout: { ...layout, annotations: texts.map(annotation) } };
  const address = await Plotly.toImage(figure, {
    format,
    width: layout.width,
    height: layout.height,
    scale: format === "png" ? 3 : 1,
  });
  const content = address.slice(address.indexOf(",") + 1);
  if (format === "svg") return new Blob([decodeURIComponent(content)], { type: "image/svg+xml" });
  return new Blob([Uint8Array.from(atob(content), (letter) => letter.codePointAt(0))], { type: "image/png" });
}

export function columnName(column) {
  const { isMz, places, names } = known.about.axis;
  if (isMz) return places[column] === null ? "?" : signed(places[column]);
  return names ? shortened(names[column], 24) : String(column);
}
