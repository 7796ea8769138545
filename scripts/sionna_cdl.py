"""Print the spatial correlation of Sionna's CDL models at an eight-element access point, as the tests have stored it.

Run it in the environment that the benchmark makes for Sionna.
"""

import json

import torch
from sionna.phy import config
from sionna.phy.channel.tr38901 import CDL, AntennaArray

config.seed = 1
correlations = {}
for model in "ABCDE":
    device, access_point = (AntennaArray(1, columns, "single", "V", "omni", 3.5e9) for columns in (1, 8))
    channel, products = CDL(model, 100e-9, 3.5e9, device, access_point, "uplink"), 0
    for _ in range(20):
        gain = channel(1000, 1, 1.0)[0][:, 0, :, 0, 0, :, 0]  # [draw, antenna, cluster]
        products = products + torch.einsum("dac,dc->a", gain, gain[:, 0].conj())
    correlations[f"cdl-{model.lower()}"] = [
        [round(v.real, 3), round(v.imag, 3)] for v in (products / products[0]).tolist()
    ]
print(json.dumps(correlations))
