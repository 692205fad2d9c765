/* The element tensors of a form. codegen.py puts SIZE, COORDINATES and add_tensor before this. */

typedef struct {
  long first, count;  /* The batches. `out` and the windows start with the first. */
  long period;        /* So many batches make a group. */
  lanes *out;
  const lanes *coordinates;
  const field *fields;
  const parameter *constants;
} form_arguments;

static __attribute__((noinline)) void add_batches(const form_arguments *a, long first, long count,
                                                  lanes *out) {
  for (long b = first; b < first + count; b++, out += SIZE)
    add_tensor(out, a->coordinates + b * COORDINATES, a->fields, a->constants, b, b - first,
               a->period);
}

void add(const form_arguments *a) { add_batches(a, a->first, a->count, a->out); }

/* Here the part is one batch, and `out` is a window. */
void add_of(const form_arguments *a, long b) { add_batches(a, b, 1, a->out); }

void evaluate_of(const form_arguments *a, long g) {
  lanes *out = a->out + g * a->period * SIZE;
  memset(out, 0, a->period * SIZE * sizeof *out);
  add_batches(a, g * a->period, a->period, out);
}

void evaluate(const form_arguments *a) {
  for (long g = 0; g * a->period < a->count; g++) evaluate_of(a, g);
}
