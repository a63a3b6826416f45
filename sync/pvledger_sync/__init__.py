"""The ledger, the hub's store, and delivery from one to the other over MQTT."""
