"""The Johns Hopkins Turbulence Database: what is known of its channel, and downloading."""
