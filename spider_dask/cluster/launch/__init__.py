"""Starting a scheduler and local workers, and stopping them cleanly."""
