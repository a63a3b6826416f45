"""The hub's store, on SQLite or PostgreSQL."""
