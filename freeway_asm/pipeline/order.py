"""The order of the stages. The command line and the flows both run this.

    files -> ingest -> contracts -> health -> aggregate -> smooth -> validate -> store -> report

A freeway-day goes through in two halves, because it is smoothed together with the aggregates of the days around it.
Within a half, the stages pass their values in memory on one worker. `stages` is imported only where there is work,
since it takes longer to load than a night with nothing new takes to run.
"""

from typing import TYPE_CHECKING

from .. import database
from ..store.entries import PROBE_KINDS
from .intake import Intake
from .jobs import Run
from .nights import note_night
from .planning import usable_contracts
from .reporting import ReportWork, account_for_days, note_report, report_work
from .rounds import DayRounds
from .running import Chain, Stage
from .work import FileWork, Ingested, Reconstructed, ReconstructWork, Screened, ScreenWork

if TYPE_CHECKING:
    from ..report.publishing import Report


def run_stages(run: Run) -> None:
    if not run.job.is_upkeep:
        usable_contracts(run.job.settings)  # a mistake in them stops the run before it reads a file
    intake, each = Intake(run), run.runner.map
    for files in intake.rounds():
        intake.commit(each(ingest_file, files))
    days = DayRounds(run, intake)
    for round_of_days in days.rounds():
        days.hold(each(screen_day, days.to_screen(round_of_days)))
        days.commit(each(reconstruct_day, days.to_reconstruct(round_of_days)))
    account_for_days(run, days)
    note_report(run, each(write_report, report_work(run, days)))
    note_night(run, days.plan.inventory)


def ingest_file(work: FileWork, stage: Chain) -> Ingested:
    from . import stages

    return stage(Stage.INGEST, stages.ingest, work)


def screen_day(work: ScreenWork, stage: Chain) -> Screened:
    """The first half. A day has records of detectors, of probes or segments, or both. Only detectors have lanes."""
    from . import stages

    records = checked = health = aggregates = probes = None
    day, rule = work.day, work.day.settings.records.duplicates
    with database.expecting_rows(sum(part.records for part in work.delivered.parts)):
        if (of_detectors := work.delivered.only("detectors")).parts:
            records = stage(Stage.INGEST, stages.gather, of_detectors, rule)
            checked = stage(Stage.CONTRACTS, stages.check_records, day, records.kept)
            records = records.without_kept()
            if not (records.refusal or checked.contracts.failure):
                health = stage(Stage.HEALTH, stages.judge_health, checked.day, checked.raw_records)
                aggregates = stage(Stage.AGGREGATE, stages.aggregate, checked.day, checked.raw_records, health)
        of_probes = {
            kind: stage(Stage.INGEST, stages.gather_probes, delivered, rule)
            for kind in PROBE_KINDS
            if (delivered := work.delivered.only(kind)).parts
        }
        if of_probes:
            kept = {kind: gathered.kept for kind, gathered in of_probes.items()}
            refusals = {kind: gathered.refusal for kind, gathered in of_probes.items()}
            probes = stage(Stage.CONTRACTS, stages.check_probes, day, kept, refusals)
            of_probes = {kind: gathered.without_kept() for kind, gathered in of_probes.items()}
        return stages.write_screened(work, records, checked, health, aggregates, of_probes, probes)


def reconstruct_day(work: ReconstructWork, stage: Chain) -> Reconstructed:
    """The second half. Probes are fused with the detectors in `smooth`. A failed day still stores why it failed."""
    from . import stages

    smoothed = validated = None
    with database.expecting_rows(work.screening.records + work.screening.probe_records):
        if work.tables:
            smoothed = stage(Stage.SMOOTH, stages.smooth, work.tables, work.neighbours, work.recipe)
        if smoothed and not smoothed.failure:
            validated = stage(Stage.VALIDATE, stages.validate, smoothed, work.recipe)
        return stage(Stage.STORE, stages.store, work, smoothed, validated)


def write_report(work: ReportWork, stage: Chain) -> "Report":
    from ..report import publishing

    return stage(
        Stage.REPORT, publishing.write_latest, work.catalog, work.days, work.unread, work.incomplete, work.settings
    )
