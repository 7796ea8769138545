"""Precoders made elsewhere. In MATLAB, the same file comes from save('precoders.mat', 'B').

linksim run paper --set design.method=file --set design.file=precoders.mat
"""

import numpy as np
from scipy.io import savemat

import linksim

# Each trial's channels. `linksim design paper --out channels.h5` writes them for other tools.
response = linksim.design("paper", trials=200)["uplink_response"]  # [trial, device, subcarrier]

precoders = response.conj() / np.abs(response) ** 1.5
precoders *= np.sqrt(10 / np.sum(np.abs(precoders) ** 2, axis=-1, keepdims=True))  # 10 mW each
savemat("precoders.mat", {"B": precoders})

# The same seed draws the same channels, and trial t takes precoder t.
print(linksim.run("paper", changes={"design.method": "file", "design.file": "precoders.mat"}, trials=200))
