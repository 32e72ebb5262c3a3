"""Finds the best settings of a scenario."""
