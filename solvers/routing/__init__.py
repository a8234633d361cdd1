"""Searches over plans of several stops, and what all adaptive searches here share."""
