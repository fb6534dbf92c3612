"""Holds the `Result` of a job, the diagnostics and resummations of its series, and its report."""
