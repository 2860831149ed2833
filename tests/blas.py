from threadpoolctl import threadpool_info


def blas_threads(_=None):
    """The thread counts of the loaded BLAS libraries. It takes an item so that it can be a worker's task."""
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}
