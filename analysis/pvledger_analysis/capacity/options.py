"""What the parties to a capacity test agree on."""

from dataclasses import dataclass

from pvledger.errors import UserError, did_you_mean
from pvledger.schema import key

#: The filters that can be switched off.
OPTIONAL_FILTERS = (
    "season",
    "quality",
    "outage",
    "clipping",
    "unstable",
    "sensors",
    "outlier",
    "residual",
    "band",
)


@dataclass(frozen=True)
class CapacityOptions:
    """Limits, reporting conditions and uncertainties, in W, W/m², °C, m/s and %.

    The test passes at ``pass_percent`` of ``target_w``, or of the modelled power. A reporting
    condition that is None comes from the filtered rows: the 60th percentile of irradiance, and
    the means of air temperature and wind. An instrument's standard uncertainty that is None is
    left out of the result's. ``without`` names filters to switch off.
    """

    target_w: float | None = key(None, 1, 1e10, "It is in W.")
    pass_percent: float = key(96.0, 10, 150, "It is a percentage, such as 96.")
    min_irradiance: float = key(400.0, 0, 2000)
    max_irradiance: float = key(1400.0, 0, 2000)
    band_percent: float = key(20.0, 1, 100)
    stability_percent: float = key(5.0, 0.1, 100)
    sensor_percent: float = key(5.0, 0.1, 100)
    outlier_percent: float = key(4.0, 0, 10)
    residual_deviations: float = key(2.0, 0.5, 100)
    max_power_w: float | None = key(None, 1, 1e10, "It is in W.")
    rc_irradiance: float | None = key(None, 50, 1500)
    rc_temp_air: float | None = key(None, -50, 60)
    rc_wind_speed: float | None = key(None, 0, 30)
    u_irradiance_percent: float | None = key(None, 0, 20)
    u_power_percent: float | None = key(None, 0, 20)
    u_temp_air: float | None = key(None, 0, 10)
    u_wind_speed: float | None = key(None, 0, 10)
    without: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.min_irradiance >= self.max_irradiance:
            raise UserError("min_irradiance must be below max_irradiance.")
        for name in self.without:
            if name not in OPTIONAL_FILTERS:
                hint = did_you_mean(name, OPTIONAL_FILTERS)
                raise UserError(f"there is no filter {name!r} to switch off. {hint}")
