"""All that runs on the device between a reading and an alarm."""
