"""Compiling, records, atomic files, argument checks, and the type of a diagnostic."""
