"""The outputs that leave the device. Each is off, and not even imported, until the settings ask for it."""
