"""Alerts to phones: what is worth one, its words, its delivery, and the failure detector."""
