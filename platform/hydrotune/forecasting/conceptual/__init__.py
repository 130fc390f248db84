"""A conceptual rainfall-runoff model: GR4J, with a snow store.

A *conceptual* model follows the water through a few stores, such as the soil, and so carries a
state from one day to the next. Its *forcing* is the weather that drives it: rain, temperature and
potential evaporation.

- gr4j.py has the equations. It alone imports Numba, so it is imported only when it is run.
- forcing.py finds the forcing in a record, and derives what is missing.
- calibration.py finds the model's parameters.
- catchment.py runs the calibrated model over a record.
- forecasts.py runs it on from each day, with the weather that is expected then.
"""
