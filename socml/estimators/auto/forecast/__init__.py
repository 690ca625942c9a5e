"""The load history, the time to empty and the power limits."""
