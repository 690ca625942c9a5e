"""`SOCEstimator`: one class over a filter, its fitting and a forecast."""
