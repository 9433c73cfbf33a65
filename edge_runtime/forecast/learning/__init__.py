"""Learning on the device, from the errors of past forecasts."""
