"""Stage 1, the container: from a file of any format, or a DataFrame, to rows or columns."""
