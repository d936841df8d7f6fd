"""What is asked of a fitted model beyond its states: forecasts, residuals and uncertainty."""
