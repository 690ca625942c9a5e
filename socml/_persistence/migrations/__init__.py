"""Opening what older releases saved. `format_N` turns the state of format N into that of format N + 1."""
