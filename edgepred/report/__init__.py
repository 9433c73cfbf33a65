"""What `bench` measures, and its three forms: JSON, tables in a terminal, and one HTML page."""
