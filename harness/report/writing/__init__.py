"""Numbers, text and tables as they are written: CSV, Markdown, LaTeX and the HTML page."""
