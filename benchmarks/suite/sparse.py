"""Records with too few frames or sensors. The law may be found or not, but nothing else may."""

from benchmarks.suite import schemes, systems
from benchmarks.suite.case import Cases

SPARSE = Cases()
_TRUTH = {case.name: case.laws for case in (*systems.SYSTEMS, *schemes.SCHEMES)}


@SPARSE.add(also=_TRUTH["kuramoto_sivashinsky"])
def flame_in_frames_far_apart():
    return systems.kuramoto_sivashinsky().isel(t=slice(None, None, 20))


@SPARSE.add(also=_TRUTH["fisher"])
def population_at_six_sensors():
    return systems.fisher().isel(x=slice(100, 196, 16))


@SPARSE.add(also=_TRUTH["shallow_water"])
def waves_in_frames_far_apart():
    return systems.shallow_water().isel(t=slice(None, None, 14))


@SPARSE.add(also=_TRUTH["korteweg_de_vries"])
def solitons_on_a_coarse_grid():
    return systems.korteweg_de_vries().isel(x=slice(None, None, 10))


@SPARSE.add(also=_TRUTH["burgers"])
def burgers_at_five_sensors():
    return systems.burgers().isel(x=slice(40, 90, 10))


@SPARSE.add(also=_TRUTH["membrane_by_leapfrog"])
def membrane_in_frames_far_apart():
    return schemes.membrane_by_leapfrog().isel(t=slice(None, None, 8))
