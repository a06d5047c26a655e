"""Importing testers' logs as runs."""
