// The heat map of members: a line for each particle, and a column for each of their main ions.

import { chart, columnName, INK, leftTitle } from "./charts.js";
import { byId } from "./dom.js";
import { shownParticle, showParticle } from "./particle.js";
import { follow } from "./pointer.js";
import { known } from "./view.js";
import { clusterName, counted, number } from "./words.js";

const SHADES = [[0, "#ffffff"], [0.12, "#dcecf7"], [0.35, "#6db3d9"], [0.65, "#2263ae"], [1, "#101f52"]];
const plot = chart(byId("members"), { l: 64, r: 14, t: 1, b: 36 }, drawMembers);

const lineAt = (y) => Math.floor(y * known.members.rows.length);

follow(plot.area, {
  drags: false,
  describe({ x, y }) {
    if (!known.members?.particles) return "";
    const [{ rows, columns, clusters, permille }, line] = [known.members, lineAt(y)];
    const at = Math.floor(x * columns.length);
    const share = columns.length
      ? `\n${known.about.axis.terms[columns[at]]} = ${permille[line][at] / 1000}`
      : "";
    return `Row ${rows[line]}, ${clusterName(clusters[line]).toLowerCase()}${share}`;
  },
  choose: ({ y }) => known.members?.particles && showParticle(known.members.rows[lineAt(y)]),
});

export function stepMember(by) {
  const { rows } = known.members;
  const line = rows.indexOf(shownParticle()?.row) + by;
  if (rows.length) showParticle(rows[Math.min(Math.max(line, 0), rows.length - 1)]);
}

/** The lines of each cluster, if there is room for its number. */
function blocks(clusters) {
  const firsts = [...clusters.keys()].filter((line) => clusters[line] !== clusters[line - 1]);
  return firsts
    .map((first, at) => ({ label: clusters[first], first, stop: firsts[at + 1] ?? clusters.length }))
    .filter(({ first, stop }) => ((stop - first) * plot.height()) / clusters.length > 10);
}

export function drawMembers() {
  const { particles, rows, columns, clusters, permille } = known.members;
  const some = rows.length < particles
    ? `${number(rows.length)} of ${number(particles)}, evenly spread`
    : null;
  byId("members-note").textContent = rows.length
    ? `${
      some ?? counted(particles, "particle")
    }. Darker is a larger share of the signal. Click a line to see its particle.`
    : "The selection holds no particle.";
  const names = columns.map(columnName);
  const longest = 7 * Math.max(...names.map((name) => name.length), 0);
  const turned = longest * columns.length > plot.width();
  plot.margin.b = Math.max(turned ? Math.min(longest + 6, plot.size().height / 2) : 0, 36);
  const [width, height, tall] = [columns.length || 1, rows.length || 1, blocks(clusters)];
  const rule = (y) => `M0,${y}L${width},${y}`;
  const negatives = columns.filter((column) => known.about.axis.places[column] < 0).length;
  const borders = [0, height, ...tall.flatMap(({ first, stop }) => [first, stop])].map(rule);
  borders.push(...[0, negatives, width].map((x) => `M${x},0L${x},${height}`));
  const shapes = [{ type: "path", path: borders.join(""), line: { color: "#9aa3b0", width: 0.7 } }];
  const marked = rows.indexOf(shownParticle()?.row);
  if (marked >= 0) {
    shapes.push({ type: "path", path: rule(marked + 0.5), line: { color: "#d9480f", width: 1.5 } });
  }
  const below = turned ? { turned, anchor: "right", dy: -3 } : { dy: -10 };
  const captions = [
    leftTitle("By cluster"),
    ...names.map((text, at) => Object.assign({ text, x: (at + 0.5) / width, y: 0, color: INK }, below)),
    ...tall.map(({ label, first, stop }) => {
      return {
        text: label < 0 ? "none" : String(label),
        x: 0,
        y: 1 - (first + stop) / 2 / height,
        dx: -4,
        anchor: "right",
      };
    }),
  ];
  const z = permille.map((line) => line.map((value) => Math.sqrt(Math.abs(value) / 1000)));
  const heat = {
    type: "heatmap",
    z,
    x0: 0.5,
    dx: 1,
    y0: 0.5,
    dy: 1,
    zmin: 0,
    zmax: 0.9,
    colorscale: SHADES,
    showscale: false,
  };
  const layout = {
    shapes,
    xaxis: { range: [0, width], visible: false },
    yaxis: { range: [height, 0], visible: false },
  };
  return plot.draw(columns.length ? [heat] : [], layout, captions);
}
