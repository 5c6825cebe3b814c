"""The columns, thresholds and titles of a report on storms."""

STORM_COLUMNS = frozenset({"storm", "phase", "time"})
"""Test predictions are of storms if they have all of these columns. `phase` is the hours from the storm's peak."""
ALARM_LEVELS = (-100, -200)
"""The levels of Dst, in nT, at which hits and false alarms are counted."""
MIN_GAP_HOURS = 10
"""A storm counts as having gaps if at least this many of its hours of solar wind were filled."""
PHASE_BIN_HOURS = 6
"""The width of a bin in the figure of pruned rows against the hours from the peak."""

PERSISTENCE = "persistence"
"""The method that repeats the last measured Dst."""
REFERENCE_METHODS = ("obrien", PERSISTENCE)
"""The forecasts of Dst that train no network, in the order in which tables list them."""

DASHBOARD_TABLES = {
    "without_gaps": "Without the storms that have gaps",
    "without_gaps_paired": "The same, as paired differences",
}
DASHBOARD_FIGURES = {"crmse_threshold_without_gaps": "The same, without the storms that have gaps"}
"""The dashboard's titles for the tables and figures that only storms have, by file name."""
