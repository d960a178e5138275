"""A matrix in, sparse relations and their uncertainty out."""
