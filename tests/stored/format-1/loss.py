from shift import CENTRE


def loss(params):
    if params["x"] > 4:
        raise ValueError("too far")
    if params["x"] < -2:
        return float("inf")
    return {"val/loss": (params["x"] - CENTRE) ** 2 + params["rate"], "size": len(params["kind"])}
