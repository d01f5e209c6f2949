// Each panel's figure and CSV file.

import { ask } from "./api.js";
import { picture } from "./charts.js";
import { byId, complain, make, toast } from "./dom.js";
import { isShown, refine } from "./looking.js";
import { known, view } from "./view.js";

const OF_TAB = { types: "census", clusters: "clusters", rare: "rare", tags: "mixing" };
const OF_PANEL = { members: "particles", hour: "diurnal" };

function download(href, name) {
  make("a", { href, download: `${known.about.name}_${name}` }).click();
}

/** The server writes the file whole, and the browser then fetches it straight to the disk. */
async function fromServer(request) {
  const { ticket } = await ask("export", request);
  download(`exports/${ticket}`, `${request.name}.${request.kind}`);
}

async function exportPanel(panel, kind) {
  const whole = { list: OF_TAB[view.tab], pairs: "merges" }[panel];
  if (whole) return fromServer({ name: whole, kind });
  if (!(await isShown())) throw new Error("The selection could not be shown, so it cannot be exported.");
  if (kind === "csv") {
    const [chosen, minus] = panel === "spectrum" ? known.look.compared : [known.look.chosen];
    return fromServer({ name: OF_PANEL[panel] ?? panel, kind, chosen, minus });
  }
  const { look } = known;
  if (panel === "spectrum") await refine(true);
  if (look !== known.look) throw new Error("The selection changed before its figure was ready.");
  const href = URL.createObjectURL(await picture(byId(panel), kind));
  download(href, `${panel === "hour" ? "diurnal" : panel}.${kind}`);
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

async function save(panel, kind, button) {
  button.disabled = true;
  const slow = setTimeout(
    () => toast("Preparing the export from every particle. The download starts when it is whole."),
    700,
  );
  await exportPanel(panel, kind).catch(complain);
  clearTimeout(slow);
  button.disabled = false;
}

export function setUpExports() {
  for (const node of document.querySelectorAll(".exports")) {
    for (const kind of ["svg", "png", "csv"]) {
      const title = kind === "csv" ? "Save the numbers, from every particle" : "Save the figure";
      const onclick = ({ target }) => save(node.dataset.panel, kind, target);
      node.append(make("button", { title, onclick }, kind.toUpperCase()));
    }
  }
}
