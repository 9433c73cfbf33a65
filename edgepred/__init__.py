"""On-device glucose forecasts."""
