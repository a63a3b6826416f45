"""``pvledger migrate``."""

import click

from pvledger.errors import UserError
from pvledger.output import note, number, table
from pvledger_sync.store.copying import copy_store
from pvledger_sync.store.database import is_postgres, redact


@click.command()
@click.argument("source")
@click.argument("url")
def command(source: str, url: str) -> None:
    """Move the SQLite store SOURCE, whole, to the empty PostgreSQL database at URL.

    Every table is copied, read back and compared before anything is committed. SOURCE is left as
    it is. Stop the hub first: loggers would send later records again, but later changes to the
    maintenance log would stay behind.
    """
    if not is_postgres(url):
        raise UserError(
            f"{redact(url)} is not a URL like postgresql://user@host/database. "
            "To copy a store to a file, use 'pvledger backup'."
        )
    counts = copy_store(source, url, lambda name: note(f"Copying {name}."))
    click.echo(table(["Table", "Rows"], [[name, number(rows)] for name, rows in counts.items()]))
    click.echo(f"\nCopied and verified. Now run the hub with --db {redact(url)}")
