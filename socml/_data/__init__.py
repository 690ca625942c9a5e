"""The data contract, the clock, the rule for gaps, and the detector of a full charge."""
