"""What is said of a folder of forecasts, and the tables that its searches share."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from hydrotune.errors import InputError, join_names, unknown_name
from hydrotune.executors.parallel_map import ParallelMap
from hydrotune.forecasting.evaluation.skill import BASELINES
from hydrotune.objectives.forecast import verdicts
from hydrotune.objectives.forecast.audit import ARMS, audits
from hydrotune.objectives.forecast.folder_comparison import contest
from hydrotune.objectives.forecast.network import StationNetwork, is_network
from hydrotune.objectives.forecast.predictions_file import write_predictions
from hydrotune.objectives.forecast.verdicts import tested
from hydrotune.report.presenter import Entrant, Presenter, Saver
from hydrotune.report.render import Block, Opening, Section, Table
from hydrotune.report.wording import grouped, label_text, varying_labels
from hydrotune.results.folder import Folder
from hydrotune.results.tables import write_csv
from hydrotune.results.values import SEARCHER_LABELS, Labels, SearchResult

_MOST_IN_DETAIL, _MOST_LISTED, _MOST_PLOTTED_LEADS = 3, 24, 4
_SHOWN_METRICS = ("nse", "rmse", "mae", "kge", "pi")


class ForecastPresenter(Presenter):
    competing_labels = ("variant", "arm", "protocol", *SEARCHER_LABELS)

    def labels_for_run_name(self, labels: Labels) -> Labels:
        """Leave out the usual protocol, and keep "hindcast"."""
        return {k: value for k, value in labels.items() if (k, value) != ("protocol", "forecast")}

    def chapter_labels(self, searches: Sequence[SearchResult]) -> list[str]:
        return [key for key in varying_labels(searches) if key != "protocol"]

    def headline_needs_title(self, search: SearchResult, title_labels: Sequence[str]) -> bool:
        """The headline of a tested forecast states its own lead."""
        return bool(set(title_labels) - {"lead"}) or not search.test_results

    def searches_of_part(self, folder: Folder, part: str) -> list[SearchResult]:
        """Return the searches of the station with that name."""
        if part in folder.run.left_out:
            raise InputError(f"station {part} was left out. {folder.run.left_out[part]}")
        stations = [search.labels.get("station") for search in folder.searches]
        if part not in stations:
            known = dict.fromkeys(filter(None, stations))
            raise InputError(f"{folder.path}: {unknown_name('station', part, known)}")
        return [search for search in folder.searches if search.labels.get("station") == part]

    def comparison_key(self, search: SearchResult, part: str | None) -> Labels | None:
        """Forecasts are compared by station and lead. A single record matches a chosen station."""
        labels = search.info.labels
        if part is None:
            return {key: labels[key] for key in ("station", "lead") if key in labels}
        return {"lead": labels["lead"]} if labels.get("station", part) == part else None

    def best(self, searches: Sequence[SearchResult]) -> SearchResult:
        return verdicts.best_of(searches)

    def overall(self, folder: Folder) -> dict[str, list[dict[str, Any]]]:
        audited = folder.run.mode == "audit"
        return {"audits": audits(folder.searches)} if audited else super().overall(folder)

    def write_tables(
        self, folder: Folder, spread: ParallelMap
    ) -> tuple[Callable[[], pd.DataFrame], pd.DataFrame]:
        scores = pd.DataFrame(
            {**search.labels, "forecast": forecast, "split": split, **scores}
            for search in folder.searches
            if (found := tested(search))
            for forecast, splits in found.scores.items()
            for split, scores in splits.items()
        )
        write_csv(folder.path / "scores.csv", scores)
        return write_predictions(folder, spread), scores

    def detailed(self, searches: Sequence[SearchResult]) -> list[SearchResult]:
        return (
            StationNetwork(searches).telling if is_network(searches) else super().detailed(searches)
        )

    def opening(self, folder: Folder, save: Saver) -> Opening:
        if folder.run.mode == "refit" or not (is_network(folder.searches) or folder.run.left_out):
            return Opening()
        from hydrotune.objectives.forecast.plots import skill_across_stations

        network = StationNetwork(folder.searches)
        blocks: list[Block] = []
        for lead, scores in list(network.scored.groupby("lead"))[:_MOST_PLOTTED_LEADS]:
            image = save(f"stations at lead {lead}", skill_across_stations(scores, lead))
            blocks.append(Block("" if blocks else "Skill across the network", image=image))
        return Opening(network.verdicts(folder.run), [*blocks, network.listing(folder.run)])

    def blocks(self, folder: Folder, search: SearchResult, save: Saver) -> list[Block]:
        from hydrotune.objectives.forecast.chapter import forecast_blocks  # Matplotlib loads slowly

        return forecast_blocks(folder, search, save)

    def headline(self, search: SearchResult) -> str:
        if found := tested(search):
            return verdicts.headline(found, search.labels | search.info.summary_entries)
        return verdicts.REFITTED if search.test_results else super().headline(search)

    def leading_scores(self, search: SearchResult) -> list[str]:
        if not tested(search):
            return []
        metric = search.info.metric.removeprefix("validation_")
        metric = (
            metric
            if search.test_results and f"test_{metric}" in search.test_results.metrics
            else "nse"
        )
        return [f"test_{metric}", *(f"test_{name}_{metric}" for name in BASELINES)]

    def contest(self, title: str, entrants: Sequence[Entrant]) -> Section:
        return contest(title, entrants)

    def sections(self, folder: Folder, notes: Sequence[str] = ()) -> Iterator[Section]:
        searches, run = folder.searches, folder.run
        caution = verdicts.cautions(searches)
        if run.mode == "refit":
            yield _refitted(searches)
            return
        notes = [*_unbeaten(searches), *caution]
        many = len(searches) + len(run.left_out) > _MOST_LISTED
        if (
            many
            and run.mode == "run"
            and "station" in searches[0].labels
            and (is_network(searches) or run.left_out)
        ):
            yield StationNetwork(searches).summary(run, caution)
            return
        if run.mode == "audit":
            yield _audit(audits(searches))
        elif run.mode == "run" and "table" in run.summary_entries:
            yield Section(
                "Test scores", [], [_variant_table(searches, run.summary_entries["table"])], notes
            )
        elif run.mode == "run" and (
            len(searches) > _MOST_IN_DETAIL or "station" in searches[0].labels
        ):
            yield Section("Test NSE", [], [_overview(searches)], notes)
        else:
            yield from super().sections(folder, caution)
        if run.left_out:
            yield Section("Stations left out", notes=list(run.left_out.values()))

    def detail(self, search: SearchResult, labels: Mapping[str, Any]) -> Section:
        target, lead = search.info.summary_entries["target"], search.labels["lead"]
        section = super().detail(search, {"target": target, **labels, "lead": lead})
        if not (found := tested(search)):
            return section
        if members := found.ensemble:
            numbers = join_names([str(member["trial"]) for member in members])
            section.lines.append(f"The winner is an ensemble of {len(members)} trials: {numbers}.")
        metrics = dict.fromkeys([search.info.metric.removeprefix("validation_"), *_SHOWN_METRICS])
        rows = [
            ["winner" if name == "model" else name, *(found.test(m)[name] for m in metrics)]
            for name in found.scores
        ]
        section.tables.append((["Test period", *(metric.upper() for metric in metrics)], rows))
        section.tables += _probabilities(found.skill)
        headline = self.headline(search)
        section.notes = [headline, *(note for note in section.notes if note not in headline)]
        return section


def _test(search: SearchResult, metric: str, forecast: str = "model") -> float | None:
    return found.test(metric)[forecast] if (found := tested(search)) else None


def _forecasts(searches: Sequence[SearchResult]) -> list[str]:
    return next(
        (list(found.scores) for s in searches if (found := tested(s))), ["model", *BASELINES]
    )


def _probabilities(skill: Mapping[str, Any]) -> list[Table]:
    rows = [skill[key] for key in ("quantiles", "thresholds") if key in skill]
    return [([k.replace("_", " ") for k in own[0]], [[*r.values()] for r in own]) for own in rows]


def _refitted(searches: Sequence[SearchResult]) -> Section:
    done = [search for search in searches if search.model]
    failed = [f"{s.info.name}: {' '.join(s.notes)}" for s in searches if not s.model]
    return Section(f"{len(done)} of {len(searches)} models", notes=[verdicts.REFITTED, *failed])


def _overview(searches: Sequence[SearchResult]) -> Table:
    keys = varying_labels(searches) or ["station"]
    forecasts = _forecasts(searches)
    rows = [
        [*(s.labels[key] for key in keys), *(_test(s, "nse", f) for f in forecasts)]
        for s in searches
    ]
    return [*keys, "winner", *forecasts[1:]], rows


def _variant_table(searches: Sequence[SearchResult], metrics: Sequence[str]) -> Table:
    """As the papers print it: a row for each model, and for each metric a column for each lead."""
    leads = list(dict.fromkeys(search.labels["lead"] for search in searches))
    rows = []
    for shared, of_station in grouped(searches, ("variant", "lead", "searcher", "protocol")):
        variants: dict[str, list[SearchResult]] = {}
        for search in of_station:
            variants.setdefault(search.labels["variant"], []).append(search)
        widest = max(
            variants.values(), key=lambda group: len(getattr(tested(group[0]), "chosen", ()))
        )
        shown = [(name, "model", group) for name, group in variants.items()]
        shown += [(f"({name})", name, widest) for name in _forecasts(widest)[1:]]
        for name, forecast, group in shown:
            cells = [_test(search, metric, forecast) for metric in metrics for search in group]
            rows.append([label_text(shared | {"variant": name}), *cells])
    header = [m.upper() + (f" {lead}" if len(leads) > 1 else "") for m in metrics for lead in leads]
    return ["Model" + (", by lead" if len(leads) > 1 else ""), *header], rows


def _unbeaten(searches: Sequence[SearchResult]) -> list[str]:
    weak = sum(any("does not beat" in note for note in search.notes) for search in searches)
    count = f"{weak} of {len(searches)} winners do not beat every baseline. " if weak else ""
    return [f"{count}summary.json has each search's best parameters and notes."]


def _audit(found: Sequence[Mapping[str, Any]]) -> Section:
    names = [label_text(audit["problem"]) for audit in found]
    rows = [
        [n or "test NSE", *map(a["test_nse"].get, ARMS)] for n, a in zip(names, found, strict=True)
    ]
    notes = [f"{n}: {a['verdict']}".removeprefix(": ") for n, a in zip(names, found, strict=True)]
    header = ["", "forecast", "hindcast*", "shuffled hindcast*", "no SSA"]
    return Section("Audit: test NSE (* uses future data)", [], [(header, rows)], notes)
