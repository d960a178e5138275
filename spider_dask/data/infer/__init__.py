"""What one file means: its coordinates, the axes of its arrays, and its fields."""
