"""Results for a paper: queries, tables, figures and citations."""
