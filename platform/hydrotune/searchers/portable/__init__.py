"""Optuna's samplers, changed so that they make the same choices on every processor.

Rounding a proposal hides its last bits, but not a different choice that the sampler made on the
way. These classes override private methods of Optuna and cmaes. If a later version renames one,
the sampler still works, as the original.
"""
