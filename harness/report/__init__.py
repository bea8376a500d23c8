"""From stored rows to a report: `summaries/` add them up, `tables/` and `figure_data/` say what is shown,
`figures/` draw it, and `writing/` words its numbers and names. `build.py` joins these."""
