"""Results for people: text, LaTeX, tables, figures and the HTML report."""
