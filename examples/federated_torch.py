"""Federated gradient descent on a small PyTorch network, with each device's gradients added in the air."""

import torch
from sklearn.datasets import load_digits

import linksim

torch.manual_seed(0)
images, labels = map(torch.tensor, load_digits(return_X_y=True))
images, (test, *owned) = images.float() / 16, torch.randperm(len(labels)).split([397, 100, 200, 300, 400, 400])
model = torch.nn.Sequential(torch.nn.Linear(64, 32), torch.nn.ReLU(), torch.nn.Linear(32, 10))
optimiser = torch.optim.Adam(model.parameters(), 0.02)
air = linksim.AirComp("paper", changes={"devices.count": len(owned)})

for _ in range(60):
    losses = [torch.nn.functional.cross_entropy(model(images[own]), labels[own]) for own in owned]
    gradients = [torch.autograd.grad(loss, model.parameters()) for loss in losses]
    result = air.compute(gradients, weights=[len(own) for own in owned], unbiased=True)
    for parameter, gradient in zip(model.parameters(), result.value, strict=True):
        parameter.grad = gradient
    optimiser.step()

print(f"Accuracy over the air: {(model(images[test]).argmax(1) == labels[test]).float().mean():.3f}")
