"""Stage 4, the units: from the numbers as written to A, V, °C and Ah."""
