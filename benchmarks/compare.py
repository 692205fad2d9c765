"""hdg-burgers on 2 ranks against NGSolve on 2 threads. Name some cases, or none for all."""

import sys

from measure import HERE, measured, ours, warm_up
from unstructured import unstructured

# The peer's solvers for each case. In 2D its direct one is always the faster.
PEERS = dict.fromkeys(["smooth2d", "layer2d", "vector2d", "hump2d"], ["direct"])
PEERS |= {"smooth3d": ["direct", "iterative"], "unstructured3d": ["iterative"]}

print("case            ours s    GB  NGSolve          s    GB  ratio  result (ours, NGSolve)")
for case in sys.argv[1:] or PEERS:
    if case == "unstructured3d":
        unstructured("cube", 3, 0.056)
    warm_up(case)
    we = ours(case)
    for solver in PEERS[case]:
        command = [sys.executable, HERE / "peer.py", case, "--threads", 2, "--solver", solver]
        peer = measured(command, OPENBLAS_NUM_THREADS="1")
        key = "error_u" if "error_u" in peer else "energy"
        print(
            f"{case:<14} {we['wall']:7.1f} {we['GB']:5.2f}  {solver:<10} {peer['wall']:7.1f} "
            f"{peer['GB']:5.2f} {peer['wall'] / we['wall']:6.1f}  "
            f"{key} {we[key]:.6e}, {peer[key]:.6e}",
            flush=True,
        )
        if abs(we[key] / peer[key] - 1) > 0.002:
            sys.exit("the two results differ by more than 0.2%")
