// The rows of the list, for the open tab, search and order.

import { ACCENT, ALL, colorOf, known, view } from "./view.js";
import { clusterName, counted } from "./words.js";

function row(key, name, summary, more) {
  const [particles, size, places = [], heights = []] = summary;
  return { key, name, particles, size, places, heights, peak: places[0], color: ACCENT, ...more };
}

function clusterRow(label, more) {
  const { type, summary } = known.clusters.get(label);
  return row(`cluster:${label}`, clusterName(label), summary, { label, color: colorOf(type), ...more });
}

function clustersOf({ name, color, clusters }) {
  return clusters.map(([label, own]) =>
    own
      ? row(`share:${label}:${name}`, clusterName(label), own, { label, color, inner: true, aside: "part" })
      : clusterRow(label, { inner: true })
  );
}

const COLLATOR = new Intl.Collator("en", { numeric: true });

function sorted(rows) {
  const [column, direction] = view.sort;
  const isMissing = (one) => (one[column] ?? null) === null;
  const compare = (a, b) => (column === "name" ? COLLATOR.compare(a.name, b.name) : a[column] - b[column]);
  return rows.toSorted((a, b) => isMissing(a) - isMissing(b) || direction * compare(a, b));
}

/** Each word must be in a name. A bare number is that of a cluster, and a signed one that of a strong peak. */
function matcher(search) {
  const { names } = known.about.axis;
  const tests = search.toLowerCase().replaceAll("−", "-").split(/\s+/).filter(Boolean).map(
    (word) => (one, type) => {
      const strong = one.places.filter((_, at) => Math.abs(one.heights[at]) >= 10);
      if (Number.isNaN(Number(word))) {
        const peaks = names ? strong.map((place) => names[place]) : [];
        return [one.name, type ?? one.aside ?? "", ...peaks].some((text) =>
          text.toLowerCase().includes(word)
        );
      }
      if (/^[+-]/.test(word)) return strong.some((place) => Math.abs(place - word) < (word % 1 ? 0.01 : 0.5));
      return one.label === undefined ? one.name.includes(word) : one.label === Number(word);
    },
  );
  return (one, type) => tests.every((test) => test(one, type));
}

function typeRows(matches, searching) {
  const { everything, types } = known.listing;
  const fixed = [row(ALL, "All particles", everything, { top: true, plain: true })];
  if (known.clusters.has(-1)) fixed.push(clusterRow(-1, { top: true, plain: true, color: ACCENT }));
  const heads = types.map((type) => {
    const aside = String(type.clusters.filter(([label]) => label >= 0).length);
    return row(`type:${type.name}`, type.name, type.summary, { top: true, type, color: type.color, aside });
  });
  const ordered = sorted(heads).toSorted((a, b) => (a.name === "unclassified") - (b.name === "unclassified"));
  return fixed.filter((one) => matches(one)).concat(
    ordered.flatMap((head) => {
      const open = view.unfolded.includes(head.name) || (searching && !matches(head));
      const inner = open ? sorted(clustersOf(head.type).filter((one) => matches(one, head.name))) : [];
      return inner.length || matches(head) ? [Object.assign(head, { open })].concat(inner) : [];
    }),
  );
}

const FLAT = {
  clusters: () =>
    [...known.clusters].map(([label, { type }]) => clusterRow(label, { aside: label < 0 ? "" : type })),
  rare: () =>
    known.about.rare.map(({ summary, novelty }, label) =>
      row(`rare:${label}`, `Group ${label}`, summary, {
        label,
        plain: true,
        aside: `novelty ${novelty?.toFixed(2)}`,
        share: String(summary[0]),
      })
    ),
  tags: () => known.listing.tags.map(([name, , count]) => row(`tag:${name}`, name, [count], { plain: true })),
};

export function listRows(search) {
  const matches = matcher(search);
  if (view.tab === "types") return typeRows(matches, search.trim() !== "");
  return sorted(FLAT[view.tab]().filter((one) => matches(one)));
}

export const describeRow = ({ name, particles, type, aside }) =>
  `${name}: ${counted(particles, "particle")}${type ? ` in ${counted(Number(aside), "cluster")}` : ""}`;
