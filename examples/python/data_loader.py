"""Trains a PyTorch model on a data set that the DataLoader's workers share.

    python data_loader.py training.heap [fork|spawn|forkserver]

A list of records in a worker's own memory is copied bit by bit, as their reference counts change.
A stored one is not, and a spawned worker is sent only its address. The weights go in the same
store, and a second run goes on from them.
"""

import sys
from typing import Any

import torch
from torch.utils.data import DataLoader

import everheap

ROWS, FEATURES = 4000, 16

everheap.trust("torch")


class Samples:
    """A map-style data set. Holding the view keeps the tensor that is read through it."""

    def __init__(self, data: Any) -> None:
        self.data = data

    def __len__(self) -> int:
        return len(self.data["records"])

    def __getitem__(self, index: int) -> tuple[Any, int]:
        record = self.data["records"][index]
        return self.data["features"][record["row"]], record["label"]


def make_data() -> dict[str, Any]:
    features = torch.randn(ROWS, FEATURES)
    labels = (features[:, 0] > features[:, 1]).tolist()
    records = [{"row": row, "label": int(label)} for row, label in enumerate(labels)]
    return {"features": features, "records": records}


def main(path: str, start_method: str = "fork") -> None:
    torch.manual_seed(0)
    model = torch.nn.Linear(FEATURES, 2)
    optimizer = torch.optim.SGD(model.parameters(), lr=0.5)
    with everheap.open(path) as store:
        if "data" not in store:
            store["data"] = make_data()
        if "weights" in store:
            model.load_state_dict(store["weights"])
        batches = DataLoader(
            Samples(store["data"]), 100, num_workers=2, multiprocessing_context=start_method
        )
        right = 0
        for features, labels in batches:
            scores = model(features)
            right += int((scores.argmax(1) == labels).sum())
            optimizer.zero_grad()
            torch.nn.functional.cross_entropy(scores, labels).backward()
            optimizer.step()
        store["weights"] = model.state_dict()
    print(f"{right} of {ROWS} right")


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit("usage: data_loader.py STORE [fork|spawn|forkserver]")
    main(*sys.argv[1:])
