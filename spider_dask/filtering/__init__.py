"""Coarse-grained fields with their subgrid stress and fluxes, as a source that a store can hold."""
