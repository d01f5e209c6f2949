"""`Campaign`: the particles of one analysis, with their types and tags."""

from __future__ import annotations

import copy
import functools
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fasc_gpu.campaign import edit_log, edits, reclustering
from fasc_gpu.campaign import folder as files
from fasc_gpu.campaign.data import Data
from fasc_gpu.campaign.edits import Edit
from fasc_gpu.campaign.replay import Replay
from fasc_gpu.campaign.state import State
from fasc_gpu.campaign.tables import TABLES, column_index
from fasc_gpu.io.writers.results import free_names
from fasc_gpu.rare import RareGroups
from fasc_gpu.result import Result, load
from fasc_gpu.runtime.arrays import Array
from fasc_gpu.runtime.checks import check_choice, check_integer
from fasc_gpu.runtime.machine import usable_cpus

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from fasc_gpu.campaign.inspecting.inspector import Inspector
    from fasc_gpu.campaign.inspecting.selection import Selection


class Campaign:
    """Particles with one type each and any number of tags. Made by `fasc_gpu.analyze` and `Campaign.open`.

    An edit is in the folder's log before its method returns. `write` brings the tables and the report in the
    folder up to date.
    """

    def __init__(self, data: Data) -> None:
        self._data = data
        self._log = edit_log.read_log(data.folder / files.LOG, data.record.id)
        self._replay = Replay(data)
        self._revision: int | None = None

    @classmethod
    def open(
        cls, folder: str | os.PathLike[str], *, similarity: Callable[[Array, Array], Any] | None = None
    ) -> Campaign:
        """Open a folder that `analyze` wrote. If it was made with your own `similarity`, pass that again."""
        path = Path(folder).absolute()
        return cls(Data(path, files.load_record(path), load(path, similarity=similarity), usable_cpus()))

    @property
    def folder(self) -> Path:
        return self._data.folder

    @property
    def result(self) -> Result:
        """The clusters as they were found. No edit changes it."""
        return self._data.result

    @property
    def rare(self) -> RareGroups:
        """The groups that `find_rare` found among the outliers of `result`."""
        return self._data.rare

    @property
    def particles(self) -> Any:
        """A new DataFrame, in the input's order: the metadata, `label`, `type`, and a bool for each tag."""
        import pandas as pd

        data, state = self._data, self._state
        types = pd.Categorical.from_codes(state.types, state.type_names).remove_unused_categories()
        own = pd.DataFrame({"label": state.labels, "type": types, **state.tags})
        if data.metadata is None:
            return own
        given = data.typed(data.metadata)
        return pd.concat([given.set_axis(free_names(list(given), list(own)), axis=1), own], axis=1)

    @property
    def log(self) -> Any:
        """A DataFrame with a line for each edit: when it was made (UTC), what it did, and if it holds."""
        import pandas as pd

        held = set(map(id, edits.in_force(self._log)[0]))
        lines = [(edit.get("at"), edit["edit"], edits.describe(edit), id(edit) in held) for edit in self._log]
        frame = pd.DataFrame(lines, columns=["at", "edit", "description", "in_force"])
        return frame.set_axis(pd.RangeIndex(1, len(lines) + 1, name="number"))

    def select(self, query: str) -> Array:
        """Which particles meet a query, such as "rel(206:208) > 0.02 and size > 0.5": a bool for each."""
        return self._data.select(query, lambda: self._state)

    def inspect(
        self,
        selection: int | Iterable[int] | str | None = None,
        *,
        where: str | None = None,
        time: tuple[Any, Any] | None = None,
        hour: tuple[float, float] | None = None,
        size: tuple[float, float] | None = None,
        every: Any = None,
    ) -> Selection:
        """Some particles, or all, with their spectrum, members, times and sizes, as the explorer shows them.

        `where` is a query that narrows the selection. So do `time`, `hour` and `size`, each from one value
        to below a second, and widened to whole bins. `every` is the length of a bin of time.
        """
        from fasc_gpu.campaign.inspecting.selection import Selection

        ranges = {"time": time, "hour": hour, "size": size}
        return Selection(self._inspector, self._state, selection, where, ranges, every)

    def spectra(self, rows: int | Iterable[int]) -> Any:
        """A DataFrame with the peaks of a few particles, by their places in the input."""
        import pandas as pd

        data = self._data
        given = rows if isinstance(rows, Iterable) else [rows]
        wanted = np.array([check_integer("row", row, low=0, high=data.n_particles - 1) for row in given], int)
        rising, order = np.unique(wanted, return_inverse=True)
        return pd.DataFrame(
            data.spectra(rising).toarray()[order], pd.Index(wanted, name="row"), column_index(data)
        )

    def assign(self, selection: int | Iterable[int] | str, type: str) -> None:
        """Give a type to some clusters, to the particles of another type, or to those that meet a query.

        That also renames a type, and merges it into another.
        """
        name = edits.check_name(type)
        self._edit(lambda state: {"edit": "assign", **edits.selection_of(selection, state), "type": name})

    def merge(self, selection: int | Iterable[int] | str) -> str:
        """Assign a selection to the commonest of its types, or to a new one if it has none. Returns that.

        A list of clusters takes along those that were merged with them before.
        """

        def make(state: State) -> Edit:
            edit = {"edit": "assign", **edits.selection_of(selection, state)}
            if "clusters" in edit:
                held = edits.in_force(self._log)[0]
                edit |= {"clusters": edits.with_partners(edit["clusters"], held, state), "merged": True}
            return edit | {"type": edits.merged_type(edit, state, self._select)}

        return str(self._edit(make)["type"])

    def skip(self, cluster_a: int, cluster_b: int) -> None:
        """Record that two clusters are to stay apart, so that they are no longer proposed for merging."""
        self._edit(lambda state: {"edit": "skip", **edits.selection_of([cluster_a, cluster_b], state)})

    def tag(self, query: str | None, name: str) -> None:
        """Give a tag to exactly the particles that meet the query, also if it exists. None removes it."""
        self._edit(lambda state: {"edit": "tag", "query": query, "tag": edits.check_tag_name(name)})

    def recluster(self, selection: int | Iterable[int] | str, **options: Any) -> list[int]:
        """Cluster some particles again, outliers too, and return the numbers of the new clusters.

        The options are those of `cluster`, and default to the campaign's own. A particle that joins no new
        cluster stays where it was. Particles keep their types, and unclassified ones get a suggestion.
        """

        def make(state: State) -> Edit:
            edit = {"edit": "recluster", **edits.selection_of(selection, state)}
            return edit | reclustering.fit(self._data, edits.chosen_by(edit, state, self._select), options)

        n_new = len(self._edit(make)["types"])
        return list(range(self._state.n_clusters - n_new, self._state.n_clusters))

    def undo(self) -> None:
        """Take back the last edit that still holds. That is an entry in the log too."""
        self._edit(lambda state: {"edit": "undo"})

    def redo(self) -> None:
        """Make the edit again that was undone last, if no other has been made since."""
        self._edit(lambda state: {"edit": "redo"})

    def table(self, name: str, **options: Any) -> Any:
        """A DataFrame by type.

        "census", "time" (with `every`, as in "1h"), "diurnal", "size", "spectra", "peaks", "mixing", "rare",
        "clusters", "merges", and after `apply` "comparison". "time", "diurnal" and "size" hold counts, or
        with `fractions=True` the types' shares.
        """
        return TABLES[check_choice("name", name, TABLES)](self._data, self._state, **options)

    def figure(self, name: str, path: str | os.PathLike[str] | None = None, **options: Any) -> Figure:
        """The Matplotlib figure of a table. A `path` that ends in .svg, .pdf or .png saves it too.

        It takes the table's options. `types` picks some types, and `by="cluster"` draws the clusters instead.
        """
        from fasc_gpu.campaign.figures import draw

        return draw(self, check_choice("name", name, TABLES), path, **options)

    def write(self) -> Path:
        """Write the particles' types, the tables, the figures and the report again. Returns the report."""
        from fasc_gpu.campaign.export import write_all

        self._catch_up()
        write_all(self)
        while self._catch_up():  # Otherwise a slow writer would hide an edit that was made meanwhile.
            write_all(self)
        return self.folder / files.REPORT

    def apply(
        self,
        inputs: Any,
        output: str | os.PathLike[str] | None = None,
        *,
        overwrite: bool = False,
        **options: Any,
    ) -> Campaign:
        """Give a later campaign the same centres, types, tags and edits, in a folder of its own.

        The options are those of `read` and of `Result.predict`. The new report compares the two.
        """
        from fasc_gpu.campaign.applying import apply

        return apply(self, inputs, output, overwrite, options)

    def __repr__(self) -> str:
        from fasc_gpu.campaign.overview import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from fasc_gpu.campaign.overview import as_html

        return as_html(self)

    @functools.cached_property
    def _inspector(self) -> Inspector:
        from fasc_gpu.campaign.inspecting.inspector import Inspector

        return Inspector(self._data)

    @property
    def _state(self) -> State:
        return self._replay.state_after(edits.in_force(self._log)[0])

    def _as_seen_at(self, revision: int | None) -> Campaign:
        """A twin for another thread. It refuses to edit unless the log still has `revision` lines."""
        twin = copy.copy(self)
        twin._inspector, twin._revision = self._inspector, revision
        twin._catch_up()
        return twin

    def _catch_up(self) -> bool:
        """Read the log again, and say whether another process has added to it."""
        known, self._log = self._log, edit_log.read_log(self.folder / files.LOG, self._data.record.id)
        return known != self._log

    def _select(self, query: str, state: State) -> Array:
        return self._data.select(query, lambda: state)

    def _edit(self, make: Callable[[State], Edit]) -> Edit:
        """Another process may have added to the log, so it is read first. A failed edit is not logged."""
        path = self.folder / files.LOG
        with edit_log.locked(path, patient=self._revision is None):
            self._catch_up()
            if self._revision not in (None, len(self._log)):
                raise edit_log.Stale()
            edit = edit_log.stamped(make(self._state))
            self._replay.state_after(edits.in_force([*self._log, edit])[0])
            edit_log.append(path, edit)
            self._log.append(edit)
        return edit
