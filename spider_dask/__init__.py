"""Find the equations that govern gridded space-time data."""
