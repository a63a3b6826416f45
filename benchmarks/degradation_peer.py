"""Runs RdTools on simulated histories, in its own interpreter, and remembers the answers."""

import hashlib
import json
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

WORKER = Path(__file__).with_name("degradation_rdtools.py")


def job_for(history, file, workflows):
    """What the worker needs to know about a history."""
    site, array = history.site, history.array
    place = {"latitude": site.latitude, "longitude": site.longitude}
    facing = {"tilt": array.tilt, "azimuth": array.azimuth}
    return {"file": str(file), "gamma": array.gamma_pdc, "workflows": workflows} | place | facing


@contextmanager
def rdtools(python, cache=None):
    """A function from a job, and the frame to put in its file if any, to RdTools' answer."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        subprocess.Popen([python, WORKER], **pipes) as worker,
        tempfile.TemporaryDirectory() as tmp,
    ):

        def ask(job, frame=None):
            numbers = b"" if frame is None else frame.to_numpy().round(3).tobytes()
            key = hashlib.sha256(json.dumps(job).encode() + numbers).hexdigest()[:20]
            saved = Path(cache or tmp, f"{key}.json")
            if not saved.exists():
                if frame is not None:
                    job = job | {"file": str(Path(tmp, "history.csv"))}
                    frame.round(3).to_csv(job["file"])
                print(json.dumps(job), file=worker.stdin, flush=True)
                if not (line := worker.stdout.readline()):
                    raise SystemExit(f"RdTools did not answer. Is it installed in {python}?")
                saved.parent.mkdir(parents=True, exist_ok=True)
                saved.write_text(line)
            return json.loads(saved.read_text())

        yield ask


def workflows_for(history):
    """The default everywhere; the others on the trouble that they are made for.

    The clear-sky workflow is slow, so it gets only the short hourly histories of fixed arrays.
    """
    plan, workflows = history.plan, ["default"]
    if plan.troubles == ("soiling",):
        workflows.append("soiling")
    cheap = plan.years <= 4 and plan.minutes == 60 and not plan.tracker
    if cheap and plan.troubles in ((), ("sensor_step",), ("sensor_drift",)):
        workflows.append("clear_sky")
    return workflows
