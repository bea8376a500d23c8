"""From stored rows to tables, figures and the HTML page."""
