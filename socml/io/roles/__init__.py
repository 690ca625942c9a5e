"""Stage 3, the roles: which column is the battery's current, its voltage, its cells and its temperature."""
