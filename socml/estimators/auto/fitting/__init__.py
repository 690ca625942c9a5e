"""Functions from logs or a nameplate to a model of the battery."""
