"""Times PySPIDER on the paper's workload. speed.py runs this in the peer's own environment.

    python peer.py FIELDS.npy SUBDOMAINS

FIELDS is (p u v w, t, z, y, x). The last line printed is JSON, with the time for one subdomain.
PySPIDER is only called.
"""

import json
import sys
import time

import numpy as np
from PySPIDER.commons.library import Observable
from PySPIDER.continuous.process_library_terms import SRDataset


def main() -> None:
    values, count = np.load(sys.argv[1]).transpose(4, 3, 2, 1, 0), int(sys.argv[2])
    fields = {"p": values[..., 0], "u": values[..., 1:]}
    dataset = SRDataset(
        world_size=np.array(values.shape[:4], dtype=float),
        data_dict={name: np.ascontiguousarray(array) for name, array in fields.items()},
        observables=[Observable(string="p", rank=0), Observable(string="u", rank=1)],
        dxs=[1.0] * 4,
        irreps=(0, 1),
    )
    dataset.make_libraries(max_complexity=3)
    dataset.make_domains(ndomains=count, domain_size=[32] * 4, pad=4)
    dataset.make_weights(m=8, qmax=0)
    dataset.set_LT_scale(L=1.0, T=1.0)
    started, used = time.perf_counter(), time.process_time()
    dataset.make_library_matrices(parallel=False)
    seconds, used = time.perf_counter() - started, time.process_time() - used
    terms = sum(len(library.terms) for library in dataset.libs.values())
    print(json.dumps({"seconds": seconds / count, "cpu_seconds": used / count, "terms": terms}))


if __name__ == "__main__":
    main()
