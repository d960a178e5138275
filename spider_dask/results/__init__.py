"""Laws as users see them: relations, the Result, the run folder and their rendering."""
