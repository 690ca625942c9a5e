"""Stage 2, the table: a header, and under it the cells of the columns that may be of use."""
