"""The data contract, the clock, and the rule for gaps."""
