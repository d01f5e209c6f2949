"""What the page can ask for. Each public method takes a request's JSON as keywords, on any thread."""

from __future__ import annotations

import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fasc_gpu.campaign import folder as files
from fasc_gpu.campaign.campaign import Campaign
from fasc_gpu.campaign.edit_log import Stale
from fasc_gpu.campaign.edits import check_name, describe
from fasc_gpu.campaign.inspecting.selection import Selection
from fasc_gpu.campaign.means import WORTH_COMPILING
from fasc_gpu.campaign.query_syntax import MAX_CHARACTERS, QueryError, spell_name
from fasc_gpu.explorer import forms, replies
from fasc_gpu.explorer.jobs import Cancelled, Job
from fasc_gpu.explorer.replies import Reply
from fasc_gpu.explorer.starting import Start
from fasc_gpu.io.writers.results import write_frame
from fasc_gpu.runtime.checks import check_choice, check_integer
from fasc_gpu.runtime.progress import reported_to

ACTIONS = (
    *("status", "read", "run", "cancel"),
    *("about", "listing", "check", "look", "members", "spectra", "particle", "log"),
    *("edit", "recluster", "write"),
)

_MEMORY_LIMIT = "1600MB"  # for clustering again, unless the user gave one; the rest goes to disk
_MOST_PASSES = 10  # over all peaks, that one query may cost
_AT_ONCE = WORTH_COMPILING // 16  # peaks, up to which no spectrum is first drawn from the members alone


class Workspace:
    """`running` has the options of speed for `recluster`."""

    def __init__(self, subject: Campaign | Start, running: Mapping[str, Any] | None = None) -> None:
        self._running = {"memory_limit": _MEMORY_LIMIT, **(running or {})}
        self._lock, self._looks, self._stopping = threading.RLock(), 0, False
        self._campaign: Campaign | None = None
        self._start: Start | None = None
        self._job: Job | None = None
        self._looked_at: tuple[Any, Selection | None] = None, None
        if isinstance(subject, Start):
            self._start = subject
        else:
            self._open(subject)

    def begin(self) -> None:
        if self._start is not None:
            self.read({})

    def stop(self) -> None:
        """Asks all long work to end, and returns at once."""
        self._stopping = True
        if (job := self._job) is not None:
            job.cancel()

    def close(self) -> None:
        if (job := self._job) is not None:
            job.cancel()
            job.wait()

    def status(self) -> Reply:
        job = self._job and self._job.facts()  # first, so that the rest is no older than a job's end
        if self._campaign is None and self._start is not None:
            return {"job": job, "start": self._start.facts()}
        campaign = self._now()
        return {"job": job, "revision": len(campaign._log), "report": self.report() is not None}

    def read(self, options: Any, clustering: Any = None) -> Reply:
        """Read the files, again if they have been read."""
        with self._lock:
            start = self._starting()
            wanted = forms.changed(forms.READING, start.options, options)
            wanted = forms.changed(start._clustering, wanted, clustering or {})
            self.close()
            self._starting().options = wanted
            self._job = start.read(self._open)
        return self.status()

    def run(self, options: Any) -> Reply:
        with self._lock:
            self._starting().run(options)
        return self.status()

    def cancel(self) -> Reply:
        if (job := self._job) is not None:
            job.cancel()
        return self.status()

    def about(self) -> Reply:
        return replies.about(self._now())

    def listing(self) -> Reply:
        with self._lock:
            return replies.listing(self._now())

    def check(self, query: str) -> Reply:
        try:
            _check_query(self._now(), query)
        except QueryError as error:
            return {"problem": error.problem, "position": error.position}
        return {}

    def look(self, chosen: Any, compared: Any = None) -> Reply:
        """`chosen` and each of `compared` are keywords of `inspect`. Slow spectra are from members."""
        self._looks += 1
        with self._lock:
            campaign = self._now()
            selection, spectra = _inspect(campaign, chosen), []
            for given in _one_or_two(compared or [chosen]):
                one = selection if given == chosen else _inspect(campaign, given)
                quick = one._is_whole_parts or campaign._data.index.n_entries <= _AT_ONCE
                spectra.append(
                    replies.spectrum(campaign, one._means() if quick else one._members.means, len(one))
                )
            self._looked_at = chosen, selection
            return replies.look(selection) | {"spectra": spectra}

    def members(self, chosen: Any) -> Reply:
        """Apart from `look`, so that they are read while the page draws the rest."""
        campaign, (given, selection) = self._now(), self._looked_at
        if selection is None or given != chosen or selection._state is not campaign._state:
            selection = _inspect(campaign, chosen)
        return replies.members(selection)

    def spectra(self, compared: Any, patient: bool = False) -> Reply:
        """From every particle. Unless it is `patient`, a later look ends the work."""
        campaign, looks = self._now(), self._looks

        def go_on() -> None:
            self._go_on()
            if self._looks != looks and not patient:
                raise Cancelled

        try:
            wanted = [_inspect(campaign, given) for given in _one_or_two(compared)]
            return {"spectra": [replies.spectrum(campaign, one._means(go_on), len(one)) for one in wanted]}
        except Cancelled:
            return {}

    def particle(self, row: int) -> Reply:
        return replies.particle(self._now(), row)

    def log(self) -> Reply:
        return replies.log(self._now())

    def edit(
        self, revision: int, action: str, chosen: Any = None, name: Any = None, has: Any = None
    ) -> Reply:
        with self._lock:
            if self._busy() == "recluster":
                raise ValueError("Particles are being clustered again. Wait for that, or cancel it.")
            campaign = self._at(revision)
            match check_choice("action", action, ("assign", "merge", "tag", "untag", "skip", "undo", "redo")):
                case "assign":
                    campaign.assign(_to_edit(campaign, chosen), name)
                case "merge":
                    campaign.merge(_to_edit(campaign, chosen))
                case "tag":
                    query, name = _to_edit(campaign, chosen, as_query=True), check_name(name)
                    if name in campaign._state.tags:
                        query = f"{spell_name(name)} or {query}"
                    elif name in campaign._data.own_names():
                        raise ValueError(
                            f"One of the input's columns is called {name!r}. Choose another name."
                        )
                    campaign.tag(query, name)
                case "untag":
                    campaign.tag(None, name)
                case "skip":
                    campaign.skip(*chosen)
                case other:
                    getattr(campaign, other)()
            made = campaign._log[-1]
            return replies.listing(campaign, has) | {"done": describe(made), "type": made.get("type")}

    def recluster(self, revision: int, chosen: Any, options: Any) -> Reply:
        with self._lock:
            campaign = self._at(revision)
            selection = _to_edit(campaign, chosen)
            given = forms.changed(forms.CLUSTERING, self._running, options)

            def work(job: Job) -> list[int]:
                return campaign.recluster(selection, **given)

            return self._launch("recluster", work)

    def write(self) -> Reply:
        with self._lock:
            campaign = self._now()
            return self._launch("write", lambda job: str(campaign.write()))

    def export(self, path: Path, name: str, chosen: Any = None, minus: Any = None) -> None:
        """A table of the selection, or without one the campaign's table or figure, by `path`'s suffix."""
        campaign = self._now()
        options = {"undecided": True} if name == "merges" else {}
        if chosen is not None:
            other = None if minus is None else _inspect(campaign, minus)
            with reported_to(lambda progress: self._go_on()):
                _inspect(campaign, chosen)._save(name, path, other)
        elif path.suffix == ".csv":
            write_frame(path, campaign.table(name, **options))
        else:
            campaign.figure(name, path, **options)

    def report(self) -> Path | None:
        """Not if it is a link, which could lead out of the campaign."""
        path = None if self._campaign is None else self._campaign.folder / files.REPORT
        return path if path and path.is_file() and not path.is_symlink() else None

    def _open(self, campaign: Campaign) -> None:
        """The slow first steps are taken now, so that the page need not wait for them."""
        replies.listing(campaign)
        replies.members(campaign.inspect())
        self._campaign = campaign

    def _go_on(self) -> None:
        if self._stopping:
            raise ValueError("The explorer is stopping.")

    def _now(self, revision: int | None = None) -> Campaign:
        if self._campaign is None:
            raise ValueError("There is no campaign yet. Run the analysis first.")
        return self._campaign._as_seen_at(revision)

    def _at(self, revision: int) -> Campaign:
        campaign = self._now(check_integer("revision", revision, low=0))
        if len(campaign._log) != revision:  # now too, since the selection may name a type that has gone
            raise Stale
        return campaign

    def _starting(self) -> Start:
        if self._start is None or self._campaign is not None:
            raise ValueError("The campaign has been analysed already. Reload the page.")
        return self._start

    def _busy(self) -> str | None:
        return self._job.kind if self._job is not None and self._job.state == "running" else None

    def _launch(self, kind: str, work: Any) -> Reply:
        if busy := self._busy():
            doing = (
                "The report is being written" if busy == "write" else "Particles are being clustered again"
            )
            raise ValueError(f"{doing}. Wait for that, or cancel it.")
        self._job = Job(kind, work)
        return self.status()


def _one_or_two(compared: Any) -> list[Any]:
    if not isinstance(compared, list) or len(compared) not in (1, 2):
        raise ValueError("One or two spectra can be compared.")
    return compared


def _inspect(campaign: Campaign, given: Any) -> Selection:
    if not isinstance(given, dict):
        raise TypeError("A selection must come as the keywords of inspect.")
    if isinstance(selection := given.get("selection"), str) and selection not in campaign._state.type_names:
        _check_query(campaign, selection)
    if given.get("where") is not None:
        _check_query(campaign, given["where"])
    return campaign.inspect(**given)


def _to_edit(campaign: Campaign, given: Any, as_query: bool = False) -> Any:
    """The selection as an edit takes it."""
    if not len(selection := _inspect(campaign, given)):
        raise ValueError("The selection holds no particle, so there is nothing to edit.")
    rule = selection.query if as_query else selection._for_edits
    if isinstance(rule, str) and len(rule) > MAX_CHARACTERS:
        raise ValueError("This selection is too long to be written as one query. Edit it in several parts.")
    return rule


def _check_query(campaign: Campaign, query: str) -> None:
    """Python may take its time, but here a short query could hold up the page for many minutes."""
    data, state = campaign._data, campaign._state
    if data.columns_read(query, state) > _MOST_PASSES * data.n_columns:
        raise QueryError(f"it would read all peaks over {_MOST_PASSES} times; use fewer ranges", query, 0)
