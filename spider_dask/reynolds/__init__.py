"""Reynolds averages: means, stresses, and the budgets that follow from a model."""
