"""Judges a long range of seeds. From the folder tests/:

    python -m judge.campaign 0 3000 --log /tmp/campaign.jsonl
    python -m judge.campaign --script 17 > draw.py

The log gets one line of JSON for each draw, and a second call resumes from it. The exit status is 1
if a draw is silently wrong, fails with a foreign exception or a crash, or runs out of time.
"""

import argparse
import json
import multiprocessing
import os
import signal
import sys
import tempfile
import traceback
from collections import Counter
from pathlib import Path

import numpy as np

from judge.draws import draw_from
from judge.scripts import stand_alone

FAILED = "failed"
OUT_OF_TIME = "out of time"
# The seconds that a worker may wait beyond its limit, as for compilers, before it counts as hung
PATIENCE = 600


def cpu_seconds():
    """The processor time of this process, and that of the compilers which it has run."""
    return np.reshape(os.times()[:4], (2, 2)).sum(1)


def serve(connection, limit, folder, references):
    """Judge each seed that arrives. A timer ends the process if a draw takes too long."""
    from mpi4py import MPI

    from judge.verdicts import verdict_on

    while (seed := connection.recv()) is not None:
        before = cpu_seconds()
        signal.setitimer(signal.ITIMER_PROF, limit)
        try:
            with tempfile.TemporaryDirectory(dir=folder) as files:
                verdict, evidence = verdict_on(draw_from(seed), MPI.COMM_SELF, files, references)
        except Exception:
            verdict, evidence = FAILED, traceback.format_exc(limit=-3)
        signal.setitimer(signal.ITIMER_PROF, 0)
        own, compiling = cpu_seconds() - before
        connection.send((str(verdict), evidence, own + compiling, compiling))


def judged(seeds, limit, references):
    """A record for each seed. A worker process judges them, and is replaced when it dies."""
    context = multiprocessing.get_context("spawn")
    worker = None
    with tempfile.TemporaryDirectory() as folder:
        for seed in seeds:
            if worker is None:
                connection, far_end = context.Pipe()
                arguments = far_end, limit, folder, references
                worker = context.Process(target=serve, args=arguments, daemon=True)
                worker.start()
                far_end.close()
            connection.send(seed)
            if not connection.poll(limit + PATIENCE):
                worker.kill()
            try:
                verdict, evidence, seconds, compiling = connection.recv()
            except (EOFError, ConnectionError):
                worker.join()
                verdict = OUT_OF_TIME if worker.exitcode == -signal.SIGPROF else FAILED
                evidence = f"the worker ended with status {worker.exitcode}"
                seconds = limit
                compiling = 0
                worker = None
            yield {
                "seed": seed,
                "verdict": verdict,
                "draw": str(draw_from(seed)),
                "evidence": evidence,
                "seconds": round(seconds, 2),
                "compiling": round(compiling, 2),
            }
        if worker is not None:
            connection.send(None)
            worker.join()


def report(records):
    """Print each draw that needs a look, and the counts. Returns whether the package has passed."""
    from judge.verdicts import Verdict

    counts = Counter(record["verdict"] for record in records)
    faults = (Verdict.SILENTLY_WRONG, FAILED, OUT_OF_TIME)
    for verdict in (Verdict.UNDECIDED, Verdict.REFUSED, Verdict.NEEDLESS_WARNING, *faults):
        for record in records:
            if record["verdict"] == verdict:
                print("{verdict}: {seed}: {draw}\n    {evidence:.400}".format(**record))
    for verdict in (*Verdict, FAILED, OUT_OF_TIME):
        print(f"{counts[verdict]:6} {verdict}")
    seconds = sum(record["seconds"] for record in records)
    print(f"{len(records):6} draws, in {seconds:.0f} s of processor time")
    return not any(counts[fault] for fault in faults)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("first", type=int, nargs="?", help="the first seed")
    parser.add_argument("stop", type=int, nargs="?", help="the seed after the last")
    parser.add_argument("--log", type=Path, help="the file of verdicts")
    parser.add_argument("--limit", type=float, default=10, help="processor seconds for each draw")
    parser.add_argument("--references", type=Path, help="a folder to keep reference solutions in")
    parser.add_argument("--script", type=int, metavar="SEED", help="print a draw as a program")
    options = parser.parse_args()
    if options.script is not None:
        print(stand_alone(draw_from(options.script)), end="")
        return 0
    if options.stop is None or options.log is None:
        parser.error("give two seeds and --log, or --script")

    references = options.references or options.log.with_suffix(".references")
    references.mkdir(parents=True, exist_ok=True)
    seeds = range(options.first, options.stop)
    with options.log.open("a+", encoding="utf-8") as log:
        log.seek(0)
        records = {record["seed"]: record for record in map(json.loads, log)}
        missing = [seed for seed in seeds if seed not in records]
        for record in judged(missing, options.limit, references):
            records[record["seed"]] = record
            print(json.dumps(record, ensure_ascii=False), file=log, flush=True)
    return 0 if report([records[seed] for seed in seeds]) else 1


if __name__ == "__main__":
    sys.exit(main())
