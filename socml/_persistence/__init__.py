"""Saved models and saved states."""
