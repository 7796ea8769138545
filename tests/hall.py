"""The bundled factory hall without its physical noise and its limits, as a new user would first write it."""

PLAIN = {
    "uplink.noise_dbm": -124.2,
    "radar.noise_dbm": -122.2,
    "targets.0.height_known": False,
    "design.max_range_mse_m2": None,
    "design.max_velocity_mse_m2s2": None,
    "design.max_aircomp_mse": None,
}
RACKS = [{"position_m": [15, 25, 2], "rcs_m2": 20}, {"position_m": [45, 12, 2], "rcs_m2": 20}]


def hall(changes=None):
    import linksim

    return linksim.load_scenario("factory-hall", PLAIN).replace(changes or {})
