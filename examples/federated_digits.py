"""Federated averaging of a softmax classifier on scikit-learn's digits, with the updates added in the air."""

import numpy as np
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split

import linksim

DEVICES, LOCAL_STEPS, BATCH, LEARNING_RATE = 10, 5, 16, 0.3
IMAGES, LABELS = load_digits(return_X_y=True)


def local_update(model, images, labels, rng):
    """How a few steps of gradient descent on one device's images change the model."""
    weight, bias = model["weight"].copy(), model["bias"].copy()
    for batch in rng.integers(len(labels), size=(LOCAL_STEPS, BATCH)):
        scores = images[batch] @ weight + bias
        odds = np.exp(scores - scores.max(1, keepdims=True))
        error = (odds / odds.sum(1, keepdims=True) - np.eye(10)[labels[batch]]) / BATCH
        weight -= LEARNING_RATE * images[batch].T @ error
        bias -= LEARNING_RATE * error.sum(0)
    return {"weight": weight - model["weight"], "bias": bias - model["bias"]}


def train(average, rounds=40, seed=0):
    """The test accuracy after each round."""
    images, test_images, labels, test_labels = train_test_split(IMAGES / 16, LABELS, test_size=0.25, random_state=seed)
    rng, owned = np.random.default_rng(seed), np.array_split(np.arange(len(labels)), DEVICES)
    model, accuracy = {"weight": np.zeros((64, 10)), "bias": np.zeros(10)}, []
    for _ in range(rounds):
        step = average([local_update(model, images[own], labels[own], rng) for own in owned])
        model = {name: model[name] + step[name] for name in model}
        accuracy.append(np.mean((test_images @ model["weight"] + model["bias"]).argmax(1) == test_labels))
    return np.array(accuracy)


def ideal(updates):
    return {name: np.mean([update[name] for update in updates], 0) for name in updates[0]}


if __name__ == "__main__":
    air = linksim.AirComp("paper", changes={"devices.count": DEVICES, "radar.cancellation": "broadcast"})
    print(f"Accuracy without a channel: {train(ideal)[-1]:.3f}")
    print(f"Accuracy over the air: {train(lambda updates: air.compute(updates, sense=True).value)[-1]:.3f}")
    print(air.report().summary["verdict"]["headline"])
