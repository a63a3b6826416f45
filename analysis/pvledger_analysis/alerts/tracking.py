"""Brings the stored alerts into line with the fleet."""

import contextlib
from collections import defaultdict
from collections.abc import Sequence

from pvledger.errors import UserError
from pvledger_analysis.alerts.alert import Alert
from pvledger_analysis.alerts.conditions import Concern, assess
from pvledger_analysis.alerts.settings import AlertSettings
from pvledger_analysis.fleet import FleetRow, fleet_rows
from pvledger_sync.store import Store


def stored_alerts(store: Store, site: str | None = None) -> list[Alert]:
    """Every alert that is waiting, raised, or has a message left to send."""
    prefix = "alert/" if site is None else f"alert/{site}/"
    return [Alert(**value) for value in store.state.items(prefix).values() if value["v"] == 1]


def replace_alert(store: Store, old: Alert, new: Alert) -> bool:
    """Store a change, unless another hub process has made one first."""
    return old.stored() == new.stored() or store.state.swap(old.key, old.stored(), new.stored())


def update_alerts(
    store: Store, settings: AlertSettings, channels: Sequence[str], now: float, listened: float
) -> None:
    """Start and clear alerts at ``now`` (Unix seconds), and queue their messages.

    ``listened`` is the seconds for which this hub has been connected to the broker. A site is not
    blamed for silence that the hub could not have heard.
    """
    # Alerts are read before the fleet, so that a swap fails if another process saw later news.
    known: dict[str, dict[Concern, Alert]] = defaultdict(dict)
    for alert in stored_alerts(store):
        known[alert.site][Concern(alert.kind, alert.subject)] = alert
    sites: dict[str, list[FleetRow]] = defaultdict(list)
    for row in fleet_rows(store.fleet(), now):
        sites[row.state.site].append(row)

    for site, rows in sites.items():
        found = assess(rows)
        for concern in {*found.wrong, *known[site]}:
            old = known[site].get(concern) or Alert(site, *concern)
            delay = settings.delay(concern.kind)
            if found.hides(concern):
                new = old.hidden()
            elif concern not in found.wrong:
                new = old.over(now, channels)
            elif old.raised or (concern.kind == "silent" and listened < delay):
                continue
            elif _in_outage(store, rows, concern, now):
                new = old.hidden()
            else:
                new = old.holding(found.wrong[concern], now, delay, channels)
            replace_alert(store, old, new)


def _in_outage(store: Store, rows: Sequence[FleetRow], concern: Concern, now: float) -> bool:
    """Whether a scheduled outage covers the array concerned, or else all the site's arrays."""
    site = rows[0].state.site
    spans = [(m.array, m.start, m.end) for m in store.maintenance(site) if m.kind == "outage"]
    with contextlib.suppress(UserError):  # the site may not have described itself yet
        config = store.config(site)
        spans += [(a.id, *out.span(config.site.tz)) for a in config.arrays for out in a.outage]
    out = {array for array, start, end in spans if start <= now < end}
    arrays = {row.state.array for row in rows if row.state.logged}
    return None in out or (arrays & {concern.subject} or arrays) <= out
