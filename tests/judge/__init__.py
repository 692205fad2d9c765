"""Random problems, sent through the public interface and judged by an independent solver.

| Module | Job |
|---|---|
| `formulas` | Evaluates formulas and tables in NumPy |
| `laws` | Lists the fluxes, viscosities and reactions |
| `draws` | Turns a seed into a problem, its settings and an entry point |
| `scripts` | Writes a draw as a Python program |
| `entry_points` | Runs that program, and collects its answer |
| `reference` | Solves a draw by finite volumes |
| `verdicts` | Defines right and wrong |
| `campaign` | Judges a long range of seeds |

A new law is a row in `laws.LAWS`. New data is a choice in `draws`, and a new entry point is a
program in `scripts.PROGRAMS` with a share in `draws.ENTRY_POINTS`. Every new formula and element is
compiled, so keep their number small and put whatever is drawn into parameters.
"""
