"""The words and chart data that the terminal and the page share. No I/O."""
