"""``pvledger import``."""

from collections.abc import Sequence
from dataclasses import replace

import click

from pvledger.errors import UserError
from pvledger.output import note, plain, print_json, printable
from pvledger_analysis.commands import options
from pvledger_analysis.files.history import add_frame, as_stored
from pvledger_analysis.files.progress import progress_bar
from pvledger_analysis.files.settings import ESSENTIAL, WARNING, counted
from pvledger_analysis.files.stores import ledger_warnings
from pvledger_analysis.source import Source, is_store_or_ledger
from pvledger_sync.commands import options as store_options
from pvledger_sync.ledger import is_ledger
from pvledger_sync.store import open_store
from pvledger_sync.store.delivery import import_ledger

#: A result, as JSON values and in words.
_Outcome = tuple[dict[str, object], str]

_MANY_ROWS = 100_000


@click.command()
@options.with_source("FILE...")
@store_options.db
@click.option(
    "--replace", "overwrite", is_flag=True, help="Let rows replace those they contradict."
)
@options.as_json
def command(source: Source, db: str, overwrite: bool, as_json: bool) -> None:
    """Put an array's history, or loggers' ledgers, into a hub's store.

    Data files (CSV, TOA5, xlsx, Parquet, gzip) are joined by time, and need the site file unless
    the store knows the site. Data faster than 5 minutes are stored as 15-minute means. An agent.db
    needs no options, and a later sync repeats nothing of it.

    The store is made if there is none, and a hub may be running on it. Importing twice adds
    nothing.
    """
    ledgers = [target for target in source.targets if is_ledger(target)]
    files = [target for target in source.targets if target not in ledgers]
    if any(map(is_store_or_ledger, files)):
        raise UserError(
            "FILE must be a data file or a logger's agent.db. "
            "To move a store, use 'pvledger migrate'."
        )
    outcomes = _import_ledgers(ledgers, db) if ledgers else []
    if files:
        outcomes.append(_import_history(replace(source, targets=files), db, overwrite))
    if as_json:
        print_json({"imported": [data for data, _ in outcomes]})
    else:
        click.echo("\n".join(printable(text) for _, text in outcomes))


def _import_ledgers(paths: Sequence[str], db: str) -> list[_Outcome]:
    outcomes = []
    with open_store(db, create=True) as store:
        for path in paths:
            imported = import_ledger(store, path)
            for line in ledger_warnings(imported, path):
                note(printable(line))
            text = f"{imported.new:,} new entries, {imported.repeated:,} already stored"
            outcomes.append((plain(imported), f"{imported.site}: {text}."))
    return outcomes


def _import_history(source: Source, db: str, overwrite: bool) -> _Outcome:
    config = source.config
    if config is None:
        if source.site is None:
            raise UserError(
                "Say whose data these are: give the site file with --config, "
                "or name a site that the store knows with --site."
            )
        with open_store(db, readonly=True) as store:
            config = store.config(source.site)
    wind = source.wind or (db if source.wind_site else None)
    data = replace(source, config=config, wind=wind).load((*ESSENTIAL, "temp_air", "wind_speed"))
    frame, site, array = as_stored(data.frame), config.site.id, data.array.id
    with (
        open_store(db, create=True) as store,
        progress_bar("Storing", shown=len(frame) > _MANY_ROWS) as progress,
    ):
        added = add_frame(store, config, array, frame, replace=overwrite, progress=progress)
    if added.differing and not overwrite:
        note(
            f"{WARNING}the store has other values for {counted(added.differing, 'row')}, and "
            "keeps them. To take the file's, import it with --replace."
        )
    counts = [f"{counted(added.new, 'new record')}", f"{added.repeated:,} already stored"]
    counts += [f"{added.completed:,} given more channels"] if added.completed else []
    counts += [f"{added.differing:,} replaced"] if added.differing and overwrite else []
    return {"site": site, "array": array, **plain(added)}, f"{site}/{array}: {', '.join(counts)}."
