"""A Flower strategy: federated averaging in which the clients' updates are added in the air.

Use it in a ServerApp as you would FedAvg: OverTheAir(linksim.AirComp(...), devices=10).start(grid, arrays).
"""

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
            updates[device] = {name: arrays[name].numpy() - before for name, before in self.model.items()}
            weights[device] = metrics[self.weighted_by_key]
        result = self.air.compute(updates, weights=weights)
        metrics = self.train_metrics_aggr_fn([reply.content for reply in replies], self.weighted_by_key)
        metrics["aircomp-mse"] = result.mse
        return ArrayRecord({name: Array(self.model[name] + step) for name, step in result.value.items()}), metrics
