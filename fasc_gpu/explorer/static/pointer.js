// Hovering, clicking and dragging over a chart. Places are shares of its area, from the upper left.

import { make, tip } from "./dom.js";

const LEAST_DRAG = 4; // pixels

/**
 * `describe(place, span)` gives the tip, and `choose(place, span)` follows a click or a drag. The span is the
 * two ends of a drag, or null. `snap` may round it. Returns a function that shows a span as a band.
 */
export function follow(area, { describe, choose, snap = (span) => span, drags = true }) {
  const band = make("div", { class: "band", hidden: "" });
  let pressed = null;

  function placeOf({ clientX, clientY }) {
    const { left, top, width, height } = area.getBoundingClientRect();
    const [x, y] = [(clientX - left) / width, (clientY - top) / height].map((share) =>
      Math.min(Math.max(share, 0), 1 - 1e-9)
    );
    return { x, y };
  }

  function spanTo(event) {
    if (!drags || !pressed || Math.abs(event.clientX - pressed.clientX) < LEAST_DRAG) return null;
    return [placeOf(pressed).x, placeOf(event).x].toSorted((a, b) => a - b);
  }

  function show(span) {
    band.hidden = !span;
    if (span) Object.assign(band.style, { left: `${100 * span[0]}%`, right: `${100 - 100 * span[1]}%` });
  }

  area.append(band);
  area.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    pressed = event;
    area.setPointerCapture(event.pointerId);
  });
  area.addEventListener("pointermove", (event) => {
    const span = spanTo(event);
    tip(describe(placeOf(event), span), event);
    if (span) show(snap(span));
  });
  area.addEventListener("pointerup", (event) => {
    if (pressed) choose(placeOf(event), spanTo(event));
    pressed = null;
  });
  area.addEventListener("pointercancel", () => (pressed = null));
  area.addEventListener("pointerleave", () => tip(""));
  return show;
}
