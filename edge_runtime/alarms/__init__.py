"""When to sound, how loudly, and when to stop. No I/O."""
