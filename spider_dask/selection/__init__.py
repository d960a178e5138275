"""From Q to laws: which terms, in which order, and what each law implies. No Dask."""
