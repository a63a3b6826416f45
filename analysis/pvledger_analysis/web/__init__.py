"""The hub's pages, its read-only JSON API, and its health and metrics routes."""

from pvledger_analysis.web.app import create_app

__all__ = ["create_app"]
