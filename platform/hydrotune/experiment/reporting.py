"""Decides what a run's report shows, and writes it with its plots."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from hydrotune.analysis import layouts, search_plots, verdicts
from hydrotune.analysis.figures import png
from hydrotune.analysis.importance import importances
from hydrotune.analysis.report import Block, Chapter, hydrograph_data, render
from hydrotune.analysis.wording import grouped, label_text, varying_labels
from hydrotune.experiment import tables
from hydrotune.experiment.folder import file_name
from hydrotune.experiment.plan import Plan
from hydrotune.experiment.result import Result
from hydrotune.files import replace_file
from hydrotune.forecasting.evaluation.skill import peaks
from hydrotune.records.record import Record
from hydrotune.search.progress import Progress

REPORT_FILE = "report.html"
_MOST_CHAPTERS, _MOST_TRIAL_ROWS = 4, 300

Entry = Mapping[str, Any]


class Report:
    def __init__(self, plan: Plan, searches: Sequence[Progress], result: Result) -> None:
        self._plan, self._result = plan, result
        self._progress = {progress.search.name: progress for progress in searches}
        self._entries = result.summary["searches"]
        self.plots: dict[str | None, list[str]] = {}
        """The image files, by the name of their search, or None for those of all searches."""

    def write(self) -> None:
        summary, leaders = self._result.summary, self._leaders()
        keys = [key for key in varying_labels(self._entries) if key != "protocol"]
        titles = [label_text({key: entry[key] for key in keys}) for entry in leaders]
        chapters = [Chapter("Convergence", self._comparisons())] if "comparisons" in summary else []
        for title, entry in zip(titles, leaders, strict=True):
            blocks = self._forecast(entry) if "scores" in entry else []
            chapters.append(
                Chapter(title[:1].upper() + title[1:] or "In detail", blocks + self._search(entry))
            )
        overall = [*summary.get("comparisons", []), *summary.get("audits", [])]
        said = [(label_text(found["problem"]), found["verdict"]) for found in overall]
        named = bool(set(keys) - {"lead"})  # a headline gives its own lead
        said += [
            (title * named, verdicts.headline(entry))
            for title, entry in zip(titles, leaders, strict=True)
        ]
        lines = [f"{title}: {text}".removeprefix(": ") for title, text in said]
        page = render(
            summary, lines or ["No trial succeeded."], list(layouts.sections(summary)), chapters
        )
        replace_file(self._result.out / REPORT_FILE, page)

    def _leaders(self) -> list[Entry]:
        """For each station and lead, the best search on validation, in real time if any."""
        scored = [entry for entry in self._entries if entry["best_params"] is not None]
        apart = ("variant", "arm", "protocol", "searcher", "seed")
        return [verdicts.best_of(group) for _, group in grouped(scored, apart)][:_MOST_CHAPTERS]

    def _image(self, entry: Entry | None, name: str, made: Figure) -> bytes:
        number = (
            f"search-{self._entries.index(entry) + 1}/" if entry and len(self._entries) > 1 else ""
        )
        file, content = f"plots/{number}{file_name(name)}.png", png(made)
        replace_file(self._result.out / file, content)
        self.plots.setdefault(entry["name"] if entry else None, []).append(file)
        return content

    def _comparisons(self) -> list[Block]:
        blocks, trials = [], self._result.trials
        for comparison in self._result.summary["comparisons"]:
            problem = comparison["problem"]
            own = trials[(trials[list(problem)] == list(problem.values())).all(axis=1)]
            made = search_plots.convergence_bands(
                own, comparison["metric"], comparison["direction"]
            )
            image = self._image(None, f"convergence of searchers {label_text(problem)}", made)
            blocks.append(
                Block(label_text(problem), "Each searcher's best so far, over the seeds.", image)
            )
        return blocks

    def _forecast(self, entry: Entry) -> list[Block]:
        from hydrotune.analysis import forecast_plots as plots  # these bring in scikit-learn

        record, conclusion = (
            self._plan.records[entry["name"]],
            self._progress[entry["name"]].conclusion,
        )
        label, step = record.label(entry["target"]), record.steps_name
        series = conclusion.predictions.set_index("time").asfreq(record.step)
        test = series.loc[(series["split"] == "test").idxmax() :]
        rain, skill = _rain(record), entry["skill"]
        self._image(
            entry, "hydrograph", plots.hydrograph(test, label, rain, self._plan.experiment.interval)
        )
        largest = peaks(test).assign(time=lambda found: found["time"].map(record.iso))
        same = [key for key in varying_labels(self._entries) if key != "lead"]
        by_lead = [
            e for e in self._entries if "scores" in e and all(e[k] == entry[k] for k in same)
        ]
        training = record.frame[entry["target"]][: (series["split"] == "validation").idxmax()]
        blocks = [
            Block(
                "Hydrograph",
                f"Scroll to zoom, drag to move. The {self._plan.experiment.interval:.0%} "
                "interval holds "
                f"{skill['coverage']:.0%} of the test observations, and "
                f"{skill['coverage_highest_tenth']:.0%} at the highest tenth of forecasts.",
                hydrograph=hydrograph_data(series, label, rain),
            ),
            Block(
                "Fit and timing in the test period",
                "A forecast that merely repeats the past has its highest correlation at its "
                f"lead, {entry['lead']}.",
                self._image(
                    entry, "fit and timing", plots.fit_and_lag(test, label, entry["lead"], step)
                ),
            ),
            Block(
                "The largest peaks of the test period",
                table=(
                    [
                        "Time",
                        f"Observed {label}",
                        "Forecast peak",
                        "Error (%)",
                        f"Late by ({step})",
                    ],
                    largest.to_numpy().tolist(),
                ),
            ),
            Block(
                "Skill by lead",
                image=self._image(entry, "skill by lead", plots.skill_by_lead(by_lead, step)),
            ),
            Block(
                "The target's memory",
                "Over the training period. Bars within the grey band could be chance.",
                self._image(
                    entry, "ACF and PACF", plots.autocorrelation(training.to_numpy()[:-1], step)
                ),
            ),
        ]
        unit = record.unit(entry["target"])
        for index, (name, found) in enumerate(conclusion.spectra.items(), 1):
            image = self._image(entry, f"spectrum {index}", plots.spectrum(name, found, unit))
            blocks.append(Block(f"SSA of {name} in the best trial", image=image))
        return blocks

    def _search(self, entry: Entry) -> list[Block]:
        progress = self._progress[entry["name"]]
        trials = tables.trial_table([progress])
        made = search_plots.convergence(trials, entry["metric"], entry["direction"])
        blocks = [Block("Convergence", image=self._image(entry, "convergence", made))]
        if shares := importances(progress.search, progress.trials):
            image = self._image(entry, "importance", search_plots.importance(shares))
            blocks.append(
                Block(
                    "Parameter importance",
                    "How much each sets the best trials apart (PED-ANOVA).",
                    image,
                )
            )
        best = trials.sort_values(
            "value", ascending=entry["direction"] == "minimize", kind="stable"
        )
        shown = best.filter(regex="^(number|state|value|params_.*|duration|error)$").head(
            _MOST_TRIAL_ROWS
        )
        shown = shown.dropna(axis=1, how="all").astype(object)
        header = [
            name.removeprefix("params_") if name != "duration" else "seconds" for name in shown
        ]
        text = (
            f"The best {len(shown)} of {len(trials)}. trials.csv has them all."
            if len(shown) < len(trials)
            else ""
        )
        rows = shown.where(shown.notna(), None).to_numpy().tolist()
        return [*blocks, Block("Trials, best first", text, table=(header, rows))]


def _rain(record: Record) -> pd.Series | None:
    names = [name for name in record.columns_of_kind("rain") if name != record.frame.columns[0]]
    return record.frame[names[0]].rename(record.label(names[0])) if names else None
