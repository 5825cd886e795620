"""What is read from the fields: jams, journeys, forecasts and comparisons."""
