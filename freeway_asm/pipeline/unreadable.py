"""Files that an earlier run could make nothing of. They stay a problem until a person has dealt with them."""

from dataclasses import replace

from .jobs import Run
from .outcome import why_no_records
from .survey import Survey


def recall_unreadable(run: Run, survey: Survey) -> None:
    """For the commands that work from the inbox. A file that has left it is mentioned one last time."""
    catalog, outcome = run.store.catalog, run.outcome
    in_inbox, read_now = {file.identity for file in survey.files}, set(outcome.files)
    errors = {source.identity: source.error for source in catalog.sources_with_errors()}
    for delivery in catalog.deliveries_without_records():
        if delivery.identity in in_inbox:
            errors.setdefault(delivery.identity, why_no_records(delivery, no_stations=False))
    for identity, error in sorted(errors.items()):
        source = catalog.source(identity)
        if source is None or identity in read_now:
            continue
        if identity in in_inbox:
            outcome.add_unreadable(identity, f"Still unread: {error} {_way_out(run, identity)}")
        elif source.error and source.identity == source.name and run.job.settings.inbox:
            outcome.notes.append(f"{source.name} has left the inbox unread. It was refused as follows: {error}")
            with run.store.transaction(bookkeeping=True) as transaction:
                transaction.put_source(replace(source, error=None, signature=(), sha256=None))


def _way_out(run: Run, identity: str) -> str:
    """`forget` would also withdraw what the file delivered while it was sound."""
    if run.store.catalog.corridors_of(identity):
        return "To do without this version, take it out of the inbox."
    return f'To do without it, run `freeway-asm forget "{identity}"`.'
