"""From stored rows to a report: `summaries/` add them up, `tables/` and `figure_data/` say what is shown,
`figures/` draw it, and `writing/` has the file formats. `build.py` joins these."""
