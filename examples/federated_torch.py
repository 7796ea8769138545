"""Federated averaging of a convolutional PyTorch network with BatchNorm, whose updates are added in the air."""

import copy

import torch
from sklearn.datasets import load_digits
from torch import nn

import linksim

torch.manual_seed(0)
IMAGES, LABELS = map(torch.tensor, load_digits(return_X_y=True))
IMAGES = IMAGES.float().reshape(-1, 1, 8, 8) / 16
TEST, *OWNED = torch.randperm(len(LABELS)).split([397, 100, 200, 300, 400, 400])


def network():
    layers = nn.Conv2d(1, 16, 3, padding=1), nn.BatchNorm2d(16), nn.ReLU(), nn.MaxPool2d(2), nn.Flatten()
    return nn.Sequential(*layers, nn.Linear(16 * 4 * 4, 10))


def trained(model, own):
    """The state after a few steps of gradient descent on one device's images."""
    local = copy.deepcopy(model).train()
    optimiser = torch.optim.SGD(local.parameters(), 0.1)
    for batch in own[torch.randint(len(own), (5, 32))]:
        optimiser.zero_grad()
        nn.functional.cross_entropy(local(IMAGES[batch]), LABELS[batch]).backward()
        optimiser.step()
    return local.state_dict()


def accuracy(model):
    return float((model.eval()(IMAGES[TEST]).argmax(1) == LABELS[TEST]).float().mean())


if __name__ == "__main__":
    model, air = network(), linksim.AirComp("paper", changes={"devices.count": len(OWNED)})
    for _ in range(20):
        # The noise is in proportion to what is sent, so send the changes, which are far smaller than the weights.
        old = model.state_dict()
        updates = [{name: new - old[name] for name, new in trained(model, own).items()} for own in OWNED]
        step = air.compute(updates, weights=[len(own) for own in OWNED], unbiased=True, digital=["*running_var"]).value
        model.load_state_dict({name: old[name] + step[name] for name in old})
    print(f"Accuracy over the air: {accuracy(model):.3f}")
