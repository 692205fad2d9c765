/* Adds Σ T(t) X to one component of a load. source.py puts the function `factors` before this. */

typedef struct {
  long groups, period;
  long nodes, components, component;
  const long *rank;              /* There are so many X, */
  const lanes *moments;          /* of shape (batches, nodes, rank). */
  OPTIONAL const lanes *mixing;  /* For each group, how the FACTORS functions of t make each T. */
  const parameter *constants;
  lanes *out;
} product_arguments;

void add_products_of(const product_arguments *a, long g) {
  lanes c[CONSTANTS + 1], values[FACTORS], mixed[FACTORS];
  for (int i = 0; i < CONSTANTS; i++) c[i] = value_of(a->constants[i], 0, g, 1);
  factors(values, c, a->constants);
  const long rank = *a->rank;
  for (long r = 0; r < rank; r++)
    mixed[r] = a->mixing ? ZERO : values[r];
  for (long j = 0; j < FACTORS && a->mixing; j++)
    for (long r = 0; r < rank; r++) mixed[r] += a->mixing[(g * rank + r) * FACTORS + j] * values[j];
  for (long i = g * a->period * a->nodes; i < (g + 1) * a->period * a->nodes; i++) {
    lanes sum = a->out[i * a->components + a->component];
    for (long r = 0; r < rank; r++) sum += mixed[r] * a->moments[i * rank + r];
    a->out[i * a->components + a->component] = sum;
  }
}
FOR_ALL_GROUPS(add_products, product_arguments)
