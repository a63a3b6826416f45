"""Fills a report's template. The pages' tables and style serve here too."""

import base64
from datetime import UTC, datetime
from importlib.resources import files
from typing import Any

from jinja2 import ChoiceLoader, Environment, PackageLoader
from matplotlib.figure import Figure

from pvledger_analysis.plots import figure_svg
from pvledger_analysis.web import formats

_WEB = "pvledger_analysis.web"


def render(template: str, **context: Any) -> str:
    """A whole HTML document that loads nothing."""
    loader = ChoiceLoader([PackageLoader("pvledger_analysis.report"), PackageLoader(_WEB)])
    environment = Environment(loader=loader, autoescape=True)
    formats.install(environment)
    style = files(_WEB).joinpath("static/style.css").read_text(encoding="utf-8")
    today = datetime.now(UTC).date()
    return environment.get_template(template).render(style=style, today=today, **context)


def embedded(figure: Figure) -> str:
    """A figure as the address of an image."""
    return "data:image/svg+xml;base64," + base64.b64encode(figure_svg(figure).encode()).decode()
