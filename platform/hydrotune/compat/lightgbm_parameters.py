"""Lists the parameters that LightGBM takes as further keywords, which `get_params` leaves out."""


def lightgbm_parameter_names() -> set[str]:
    """Return all of LightGBM's parameters and their aliases, such as `max_bin`.

    If its private list has gone, return none. Such a parameter can then be searched only if the
    estimator is given as an instance that sets it.
    """
    try:
        from lightgbm.basic import _ConfigAliases

        aliases = _ConfigAliases._get_all_param_aliases()
    except (ImportError, AttributeError):
        return set()
    return {name for names in aliases.values() for name in names}
