"""Dispatch and rebalancing by what a free vehicle will be worth. docs/foresight.md describes the method."""
