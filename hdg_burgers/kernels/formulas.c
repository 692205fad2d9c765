/* One of several formulas of x and t. formulas.py puts the function `formula` before this. */

typedef struct {
  long which;
  long batches;            /* Of pairs of a sample and a time, with one pair in each lane. */
  const int32_t *samples;
  const lanes *times;
  long points;
  const double *x;         /* Three coordinates for each point. */
  const parameter *constants;
  lanes *out;              /* Point after point. */
} formula_arguments;

void evaluate(const formula_arguments *a) {
  for (long b = 0; b < a->batches; b++) {
    lanes c[CONSTANTS + 1];
    for (int i = 0; i < CONSTANTS; i++) {
      const parameter p = a->constants[i];
      c[i] = p.by_group ? gathered(p.values, a->samples + b * LANES) : SPREAD(p.values[0]);
    }
    for (long p = 0; p < a->points; p++)
      a->out[p * a->batches + b] = formula(a->which, a->x + 3 * p, a->times[b], c, a->constants);
  }
}
