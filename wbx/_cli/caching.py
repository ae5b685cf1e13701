"""The command line keeps its compiled programs from one run to the next."""


def cache_programs() -> None:
    from wbx._batching import disk_cache

    disk_cache.enable()
