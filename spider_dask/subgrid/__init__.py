"""Subgrid models, held point by point against the true stress and fluxes of filtered data."""
