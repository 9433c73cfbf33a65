"""Serial devices: Dexcom receivers, the line protocol, and a simulator of each."""
