"""Find 20 rare rows in a table that is larger than the workers' memory.

The table has 1.1 GB and the two workers 0.5 GB each. Its chunks are generated on demand
here; ``dask.array.from_zarr`` would read them from disk in the same way.
"""

import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
from distributed import Client

from sksos import PlantedSparseVector
from sksos.plotting import SparseVectorDisplay

N_CHUNKS, CHUNK_ROWS, N_FEATURES = 90, 50_000, 30
RARE = np.sort(np.random.default_rng(0).choice(N_CHUNKS * CHUNK_ROWS, 20, replace=False))
MIXING = np.random.default_rng(1).standard_normal((N_FEATURES, N_FEATURES))


def make_chunk(block_id):
    """No single column shows the rare rows; one combination of all of them does."""
    hidden = np.random.default_rng(block_id[0]).uniform(-1, 1, (CHUNK_ROWS, N_FEATURES))
    hidden[:, 0] *= 0.01
    hidden[RARE[block_id[0] == RARE // CHUNK_ROWS] % CHUNK_ROWS, 0] = 0.5
    return hidden @ MIXING


if __name__ == "__main__":
    chunks = ((CHUNK_ROWS,) * N_CHUNKS, (N_FEATURES,))
    X = da.map_blocks(make_chunk, chunks=chunks, meta=np.empty((0, 0)))
    workers = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "500MB"}
    with Client(host="127.0.0.1", dashboard_address="127.0.0.1:0", **workers):
        model = PlantedSparseVector(refine=False).fit(X)  # three passes
        column, vector = da.compute(X[:, 0], model.transform(X)[:, 0])  # one more

    figure, axes = plt.subplots(2, 1, figsize=(9, 5), layout="constrained", sharex=True)
    axes[0].plot(np.arange(0, len(column), 20), column[::20], ",", color="0.6")
    axes[0].plot(RARE, column[RARE], "o", color="C3", markersize=4, label="the rare rows")
    axes[0].set(title=f"One column of a {X.nbytes / 1e9:.1f} GB table", ylabel="entry")
    axes[0].legend(loc="upper right")
    found = SparseVectorDisplay(vector).plot(axes[1]).outstanding_
    axes[1].set_title("The sparse vector in its span")
    print(f"{np.isin(found, RARE).sum()} of {len(found)} outstanding rows are among the 20.")
    figure.savefig("plot_dask.png")
