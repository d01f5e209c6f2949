"""An analysis from the page: it reads the files, waits while the user looks at the options, and goes on."""

from __future__ import annotations

import queue
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fasc_gpu.api import default_options
from fasc_gpu.campaign.building import python_call
from fasc_gpu.campaign.campaign import Campaign
from fasc_gpu.campaign.steps import Plan, run_analysis
from fasc_gpu.explorer import forms
from fasc_gpu.explorer.jobs import Job
from fasc_gpu.result import load
from fasc_gpu.sources.axis import describe_axis

_MOST_NAMES = 30


@dataclass
class Start:
    """`options` are keywords of `analyze`."""

    inputs: list[str]
    output: Path
    options: dict[str, Any]
    plan: Plan | None = None  # while it waits for the user
    _answers: queue.SimpleQueue[dict[str, Any]] = field(default_factory=queue.SimpleQueue)

    def read(self, then: Callable[[Campaign], object]) -> Job:
        self._answers = queue.SimpleQueue()
        options = dict(self.options)
        own = options.pop("rules", "auto"), options.pop("min_rare", 3), options.pop("overwrite", False)
        result = options.pop("result", None)

        def work(job: Job) -> None:
            def review(plan: Plan) -> tuple[dict[str, Any], str]:
                self.plan = plan
                try:
                    while True:
                        job.go_on()
                        with suppress(queue.Empty):
                            given = self._answers.get(timeout=0.05)
                            return given, python_call(
                                "fasc_gpu.analyze", self.inputs, self.output, self.options
                            )
                finally:
                    self.plan = None

            found = None if result is None else load(result)
            campaign = run_analysis(
                self.inputs, self.output, *own, options, "", lambda line: None, found, review
            )
            # Too late to cancel: the folder is whole.
            job.progress = job.progress._replace(title="Opening the campaign", unit="", total=None, note="")
            job.kind = "write"
            then(campaign)
            campaign._as_seen_at(None).write()

        return Job("analyze", work)

    def run(self, typed: Any) -> None:
        if (plan := self.plan) is None:
            raise ValueError("The analysis is not waiting to be run. Look at the page again.")
        options = forms.changed(self._clustering, self.options, typed)
        given = {name: value for name, value in options.items() if name in default_options()}
        plan.check(given)  # now, so that a slip does not cost the reading
        self.options, self.plan = options, None
        self._answers.put(given)

    def facts(self) -> dict[str, Any]:
        defaults: dict[str, Any] = {"bin_width": 1} if "result" not in self.options else {}
        reasons, found = {}, None
        if (plan := self.plan) is not None:
            stored, choices = plan.stored, [*plan.made, *plan.proposed]
            defaults |= default_options() | {"tau_inter": "as above"} | {c.option: c.value for c in choices}
            defaults |= {"time_column": stored.time_column, "size_column": stored.size_column}
            reasons, source = {choice.option: choice.reason for choice in choices}, stored.source
            found = {
                "particles": source.n_rows,
                "columns": source.n_columns,
                "axis": None if source.mz is None else describe_axis(source.mz),
                "files": len(stored.sample.files),
                "metadata": list(stored.sample.metadata_names),
                "time": stored.time_column,
                "size": stored.size_column,
                "notes": stored.notes,
            }
        return {
            "inputs": self.inputs[:_MOST_NAMES],
            "moreInputs": max(len(self.inputs) - _MOST_NAMES, 0),
            "output": str(self.output),
            "result": self.options.get("result"),
            "found": found,
            "reading": forms.describe(forms.READING, self.options, defaults, reasons),
            "clustering": forms.describe(self._clustering, self.options, defaults, reasons),
        }

    @property
    def _clustering(self) -> tuple[forms.Field, ...]:
        return () if "result" in self.options else forms.CLUSTERING
