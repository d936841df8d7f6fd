"""The estimators' passes over a dense transition matrix, in float64."""
