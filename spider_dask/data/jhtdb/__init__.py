"""The Johns Hopkins Turbulence Database: what is known of its data sets, and downloading."""
