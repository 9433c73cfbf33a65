"""Sensors that speak the Bluetooth Continuous Glucose Monitoring Service."""
