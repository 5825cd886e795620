"""What is read from a speed field: jams, trips, forecasts and comparisons."""
