"""The built-in data: a direct simulation of channel flow, whose equations are known."""

from spider_dask.simulation.channel import MEAN_GRADIENT, VISCOSITY, channel_flow
from spider_dask.simulation.repeat import simulate

__all__ = ["MEAN_GRADIENT", "VISCOSITY", "channel_flow", "simulate"]
