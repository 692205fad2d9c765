"""hdg-burgers on 2 ranks against NGSolve on 2 threads. Name some cases, or none for all."""

import sys

from measure import HERE, measured, ours, warm_up

print("case       ours s    GB  NGSolve s    GB  ratio  result (ours, NGSolve)")
for case in sys.argv[1:] or ["smooth2d", "layer2d", "smooth3d", "hump2d"]:
    warm_up(case)
    we = ours(case)
    peer = measured(
        [sys.executable, HERE / "peer.py", case, "--threads", 2], OPENBLAS_NUM_THREADS="1"
    )
    key = "error_u" if "error_u" in peer else "energy"
    print(
        f"{case:<9} {we['wall']:7.1f} {we['GB']:5.2f} {peer['wall']:10.1f} {peer['GB']:5.2f} "
        f"{peer['wall'] / we['wall']:6.1f}  {key} {we[key]:.6e}, {peer[key]:.6e}",
        flush=True,
    )
    if abs(we[key] / peer[key] - 1) > 0.002:
        sys.exit("the two results differ by more than 0.2%")
