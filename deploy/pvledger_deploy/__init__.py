"""Standing pvledger up: the demo, installation and enrolment."""
