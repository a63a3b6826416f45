"""The Flask application."""

from collections.abc import Callable, Mapping
from typing import Any

from flask import Flask, Response, jsonify, render_template, request
from flask.typing import ResponseReturnValue
from werkzeug.exceptions import HTTPException

from pvledger_analysis.web import api, formats, monitoring, pages
from pvledger_analysis.web.access import Access
from pvledger_analysis.web.context import Hub, close_store
from pvledger_sync.store import StoreError

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'self'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
}


def create_app(
    store_target: str,
    access: Access | None = None,
    health: Callable[[], Mapping[str, Any]] | None = None,
) -> Flask:
    """A WSGI application that only reads the store.

    ``health`` gives the state of the process that ingests: ``ok``, ``broker``, ``error`` and any
    counts.
    """
    guard = access or Access()
    app = Flask(__name__)
    app.extensions["pvledger"] = Hub(store_target, health or dict)
    formats.install(app.jinja_env)
    app.before_request(lambda: guard.refusal(request))
    app.after_request(_add_headers)
    app.teardown_appcontext(close_store)
    app.register_error_handler(HTTPException, _http_error)
    app.register_error_handler(StoreError, _store_error)
    for blueprint in (pages.routes, api.routes, monitoring.routes):
        app.register_blueprint(blueprint)
    return app


def _add_headers(response: Response) -> Response:
    response.headers.update(_HEADERS)
    response.headers.setdefault("Cache-Control", "no-store")
    return response


def _http_error(error: HTTPException) -> ResponseReturnValue:
    return _failure(error.description or error.name, error.code or 500)


def _store_error(error: StoreError) -> ResponseReturnValue:
    return _failure(f"The store cannot be read: {error}", 503)


def _failure(message: str, status: int) -> ResponseReturnValue:
    if request.path.startswith("/api/"):
        return jsonify(error=message), status
    return render_template("error.html", message=message), status
