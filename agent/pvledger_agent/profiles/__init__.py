"""Device profiles: TOML files that say what a device's registers or fields mean."""

from pathlib import Path

from pvledger.errors import UserError, did_you_mean
from pvledger.schema import build, read_toml
from pvledger_agent.profiles.format import FORMAT, Profile

__all__ = ["Profile", "builtin_names", "load_profile"]

_BUILTIN = Path(__file__).with_name("builtin")
_MAX_POINTS = 2000


def builtin_names() -> list[str]:
    """The names of the profiles that come with pvledger."""
    return sorted(path.stem for path in _BUILTIN.glob("*.toml"))


def load_profile(name: str, folder: Path = Path()) -> Profile:
    """A built-in profile by its name, or the user's own by its path from ``folder``."""
    names = builtin_names()
    path = _BUILTIN / f"{name}.toml" if name in names else folder / Path(name).expanduser()
    if not ("/" in name or "." in name or path.is_file()):
        raise UserError(
            f"profile {name!r} is neither built in nor a file. {did_you_mean(name, names)}"
        )
    table = read_toml(path)
    version, points = table.get("format"), table.get("points")
    if isinstance(version, int) and version > FORMAT:
        raise UserError(
            f"{path} has profile format {version}, but this release reads up to {FORMAT}. "
            "Upgrade pvledger."
        )
    if isinstance(points, dict) and len(points) > _MAX_POINTS:
        raise UserError(f"{path} is over the limit of {_MAX_POINTS} points.")
    if isinstance(states := table.get("state"), dict):  # one condition may stand for a list of one
        table["state"] = {n: [c] if isinstance(c, dict) else c for n, c in states.items()}
    try:
        return build(Profile, table)
    except UserError as error:
        raise UserError(f"{path}: {error}") from None
