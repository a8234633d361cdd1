"""Logs and metrics. docs/monitoring.md lists their names, which are stable."""
