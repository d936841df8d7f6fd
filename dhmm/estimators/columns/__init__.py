"""``ColumnHMM``: a distribution for each column of a table, and covariates."""
