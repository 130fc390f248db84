from pathlib import Path

from shift import CENTRE


def loss(params):
    if params["x"] > 4:
        raise ValueError("too far")
    offset = float(Path("offset.txt").read_text())
    return {"nse": (params["x"] - CENTRE) ** 2 + offset, "size": len(params["kind"])}
