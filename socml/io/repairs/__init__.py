"""Stage 6, the repairs: bad rows, their order, the sign of the current, and the counters."""
