"""Stage 5, the clock: seconds for every row, and dates where the log has them."""
