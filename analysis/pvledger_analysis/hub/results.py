"""The results that the hub keeps for each array. Each is what its command prints with --json."""

import time
import traceback
from collections.abc import Callable
from typing import Any

from pvledger.errors import UserError
from pvledger.output import plain
from pvledger_analysis.dataset import Dataset
from pvledger_analysis.hub.jobs import Job, Outcome
from pvledger_analysis.source import dataset_from_store
from pvledger_sync.store import Store, StoreError, open_store


def compute(target: str, job: Job) -> Outcome:
    """Run a job on one snapshot of the store. It only reads, so it can run on any machine.

    Where a method cannot run on the data, its result is ``{"error": text}``.
    """
    began = time.process_time()
    with open_store(target, readonly=True) as store, store.db.snapshot():
        revision = {info.id: info.revision for info in store.arrays(job.site)}[job.array]
        try:
            data = dataset_from_store(store, job.site, job.array)
        except StoreError:
            raise
        except UserError as error:
            return Outcome({name: {"error": str(error)} for name in job.names}, revision)
        rate = _cached_rate(store, job)
    results, faults = {}, []
    for name in job.names:
        try:
            results[name] = plain(_METHODS[name](data, rate))
        except UserError as error:
            results[name] = {"error": str(error)}
        except Exception as error:  # one method's bug must not cost the array its other results
            results[name] = {"error": f"The analysis failed: {error!r}."}
            faults.append(traceback.format_exc())
        if name == "degradation":
            rate = (results[name].get("best") or {}).get("rate")
    return Outcome(results, revision, time.process_time() - began, faults)


def _cached_rate(store: Store, job: Job) -> float | None:
    return next((state.rate for state in store.fleet(job.site) if state.array == job.array), None)


# Each imports its method when it runs, so a process that only rates never loads scipy or pvlib.


def _rate(data: Dataset, _: float | None) -> Any:
    from pvledger_analysis.ratings import monthly_ratings

    return monthly_ratings(data.frame, data.site, data.array)


def _degradation(data: Dataset, _: float | None) -> Any:
    from pvledger_analysis.degradation import degradation

    context: dict[str, Any] = {"events": data.events, "maintenance": data.maintenance}
    return degradation(data.frame, data.site, data.array, siblings=data.siblings, **context)


def _pi(data: Dataset, rate: float | None) -> Any:
    from pvledger_analysis.performance import performance_index

    return performance_index(
        data.frame, data.site, data.array, maintenance=data.maintenance, degradation_rate=rate
    )


def _losses(data: Dataset, _: float | None) -> Any:
    from pvledger_analysis.losses import loss_analysis

    return loss_analysis(data.frame, data.site, data.array)


def _diagnose(data: Dataset, _: float | None) -> Any:
    from pvledger_analysis.diagnosis import diagnose

    return diagnose(data.frame, data.site, data.array, maintenance=data.maintenance)


_METHODS: dict[str, Callable[[Dataset, float | None], Any]] = {
    "rate": _rate,
    "degradation": _degradation,
    "pi": _pi,
    "losses": _losses,
    "diagnose": _diagnose,
}
