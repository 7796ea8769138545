"""A Flower strategy: federated averaging in which the clients' updates are added in the air.

Use it in a ServerApp as you would FedAvg: OverTheAir(linksim.AirComp(...), devices=10).start(grid, arrays).
"""

import numpy as np
from flwr.app import Array, ArrayRecord
from flwr.serverapp.strategy import FedAvg


class OverTheAir(FedAvg):
    """Each node keeps the device that it first got. One that is not sampled, or fails, sits the round out."""

    def __init__(self, air, devices, **options):
        super().__init__(**options)
        self.air, self.devices, self.device_of = air, devices, {}

    def configure_train(self, server_round, arrays, config, grid):
        self.model = {name: array.numpy() for name, array in arrays.items()}
        return super().configure_train(server_round, arrays, config, grid)

    def aggregate_train(self, server_round, replies):
        replies = sorted((reply for reply in replies if not reply.has_error()), key=lambda r: r.metadata.src_node_id)
        if not replies:
            return None, None
        updates, weights = [None] * self.devices, [0] * self.devices
        for reply in replies:
            device = self.device_of.setdefault(reply.metadata.src_node_id, len(self.device_of))
            if device >= self.devices:
                raise ValueError(f"More nodes have answered than the scenario's {self.devices} devices.")
            (arrays,), (metrics,) = reply.content.array_records.values(), reply.content.metric_records.values()
            updates[device] = {name: widened(arrays[name].numpy()) - old for name, old in self.model.items()}
            weights[device] = metrics[self.weighted_by_key]
        # Noise must not make a variance negative, nor change a counter or a mask.
        digital = [name for name, old in self.model.items() if name.endswith("running_var") or is_whole(old)]
        result = self.air.compute(updates, weights=weights, digital=digital)
        metrics = self.train_metrics_aggr_fn([reply.content for reply in replies], self.weighted_by_key)
        metrics["aircomp-mse"] = result.mse
        return ArrayRecord({name: Array(moved(old, result.value[name])) for name, old in self.model.items()}), metrics


def is_whole(layer):
    return layer.dtype.kind in "biu"


def widened(layer):
    return layer.astype(float) if is_whole(layer) else layer


def moved(layer, step):
    """In the layer's own type, and as an array even if it has no axes."""
    return np.asarray(np.rint(layer + step) if is_whole(layer) else layer + step).astype(layer.dtype)
