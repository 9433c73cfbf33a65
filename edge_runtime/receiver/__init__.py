"""The live receiver: one loop that takes each event from source to store, forecast, alarms and outputs."""
