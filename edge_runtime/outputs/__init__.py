"""All that a person sees or hears, but for the web page: printed lines, the terminal view and alarm outputs."""
