// The peaks that the spectrum shows, and where their labels find room.

import { columnName, INK } from "./charts.js";
import { shownParticle } from "./particle.js";
import { known, selectionColor, view } from "./view.js";

const SECOND = ["#d9480f", "#1f5fbf"];

export const byColumn = (spectrum, field) =>
  new Map(spectrum.columns.map((column, at) => [column, spectrum[field][at]]));

function series(spectrum, values, name, color) {
  const { places } = known.about.axis;
  const ions = new Map(spectrum.ions);
  const peaks = [...values].map(([column, value]) => {
    const place = places[column];
    return { column, value, x: Math.abs(place), side: Number(place < 0), ion: ions.get(place), name };
  });
  return { peaks, name, color };
}

export function allSeries() {
  const [{ spectra, names }, color, particle] = [known.look, selectionColor(), shownParticle()];
  if (view.mode === "difference" && spectra.length > 1 && !particle) {
    const [values, others] = spectra.map((spectrum) => byColumn(spectrum, "values"));
    for (const [column, value] of others) values.set(column, (values.get(column) ?? 0) - value);
    const ions = [...spectra[1].ions, ...spectra[0].ions];
    return [series({ ions }, values, `${names[0]} minus ${names[1]}`, color)];
  }
  const field = view.mode === "frequency" && !particle ? "frequencies" : "values";
  const isReddish = parseInt(color.slice(1, 3), 16) > parseInt(color.slice(5), 16) + 40;
  const colors = [color, SECOND[Number(isReddish)]];
  const means = spectra.map((spectrum, at) =>
    series(spectrum, byColumn(spectrum, field), names[at], colors[at])
  );
  if (!particle) return means;
  const own = series(particle, byColumn(particle, "values"), `Particle ${particle.id ?? particle.row}`, INK);
  return [own, { ...means[0], color: `${color}88` }];
}

export const tallestOf = (peaks) => peaks.reduce((most, { value }) => Math.max(most, Math.abs(value)), 0);

export function usualRange(peaks) {
  if (!known.about.axis.isMz) return [-1, known.about.axis.places.length];
  const tallest = [0, 1].map((side) => tallestOf(peaks.filter((peak) => peak.side === side)));
  const seen = peaks.filter((peak) => Math.abs(peak.value) > (view.log ? 0.001 : 0.02) * tallest[peak.side]);
  const places = seen.length ? seen.map(({ x }) => x) : [100];
  const [low, high] = [Math.min(...places), Math.max(...places)];
  // In coarse steps, so that the axis stands still from one selection to the next.
  const step = 10 ** Math.floor(Math.log10(Math.max(high, 200) / 2)) / 2;
  return [
    low < 0.3 * high ? 0 : Math.floor((0.98 * low) / step) * step,
    Math.ceil((1.03 * high) / step) * step,
  ];
}

/** The tallest peaks whose labels fit at their tips or beside them. The two functions give a peak's pixels. */
export function labelled(peaks, least, across, up) {
  const tallest = peaks.toSorted((a, b) => Math.abs(b.value) - Math.abs(a.value)).slice(0, 60);
  const taken = [];
  for (const peak of tallest.filter(({ value }) => Math.abs(value) >= least)) {
    const name = known.about.axis.isMz ? columnName(peak.column).slice(1) : columnName(peak.column);
    const text = peak.ion ? `${name} ${peak.ion}` : name;
    const [x, y, width] = [across(peak), up(peak), 6.4 * text.length + 4];
    const isFree = ([, left]) =>
      taken.every((box) =>
        box.left > left + width || box.left + box.width < left || Math.abs(box.y - y) > 13
      ) &&
      !tallest.some((other) =>
        across(other) > left && across(other) < left + width && (up(other) - y) * Math.sign(y) > 3
      );
    const [anchor, left] =
      Object.entries({ center: x - width / 2, left: x + 1, right: x - width - 1 }).find(isFree) ?? [];
    if (anchor && taken.length < 16 && !taken.some((box) => box.peak.column === peak.column)) {
      taken.push({ peak, text, anchor, left, width, y });
    }
  }
  return taken;
}
