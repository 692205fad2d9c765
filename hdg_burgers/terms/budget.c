/* The sums of the mass budget. budget.py lays out `rates`: for each group, rows of components. */

typedef struct {
  long groups, entries;    /* Each group has so many entries. */
  long components, rows;
  const int32_t *batches;  /* An entry is one column of one batch, */
  const int32_t *columns;
  const int32_t *targets;  /* which counts for one row, */
  const lanes *factors;    /* with a factor in each lane. */
  long width;              /* A batch has so many columns. */
  const lanes *values;
  OPTIONAL const lanes *scale;  /* For each group */
  double weight;
  lanes *rates;
} entry_arguments;

void add_entries_of(const entry_arguments *a, long g) {
  const long components = a->components;
  const lanes weight = a->scale ? a->weight * a->scale[g] : SPREAD(a->weight);
  for (long m = 0; m < components; m++) {
    lanes *rates = a->rates + g * a->rows * components + m;
    for (long e = g * a->entries; e < (g + 1) * a->entries; e++) {
      const lanes value = a->values[(a->batches[e] * a->width + a->columns[e]) * components + m];
      rates[a->targets[e] * components] += weight * a->factors[e] * value;
    }
  }
}
FOR_ALL_GROUPS(add_entries, entry_arguments)

typedef struct {
  long groups, entries;
  long components, rows;
  const int32_t *batches, *columns, *targets;  /* As above. A column is a facet. */
  const lanes *factors;
  long nodes, outer, block;  /* One component's unknowns: in a cell, on its facets and on one. */
  const lanes *matrices;     /* For each kind, a lower triangle, row by row. */
  const int32_t *kinds;
  const lanes *scales;       /* The matrices' factor: one for every `period` batches. */
  long period;
  OPTIONAL const lanes *dt;  /* For each group. A sample with zero has no such diffusion. */
  const array_pointer *u;
  const array_pointer *trace;
  const int32_t *places;     /* Where each entry's cells find û in the trace. */
  OPTIONAL const lanes *given;  /* The Dirichlet values, if the trace is zero there. */
  double weight;
  lanes *rates;
} diffusion_arguments;

/* The diffusive flux through a facet is minus the sum of the residual's rows of that facet. */
void add_diffusion_of(const diffusion_arguments *a, long g) {
  const mask is_active = a->dt ? a->dt[g] != 0 : ZERO == 0;
  if (!any(is_active)) return;
  const long components = a->components, nodes = a->nodes, outer = a->outer;
  const long width = nodes + outer;
  for (long e = g * a->entries; e < (g + 1) * a->entries; e++) {
    const long b = a->batches[e];
    const lanes *matrix = a->matrices + a->kinds[b] * (width * (width + 1) / 2);
    const lanes factor = a->weight * a->factors[e] * a->scales[b / a->period];
    const long first = nodes + a->columns[e] * a->block;
    for (long m = 0; m < components; m++) {
      const lanes *u = (const lanes *)a->u->values + b * nodes * components + m;
      lanes trace[outer];
      for (long j = 0; j < outer; j++) {
        trace[j] = gathered(a->trace->values, a->places + ((e * outer + j) * components + m) * LANES);
        if (a->given) trace[j] += a->given[(b * outer + j) * components + m];
      }
      lanes sum = ZERO;
      for (long i = first; i < first + a->block; i++) {
        const lanes *row = matrix + i * (i + 1) / 2;
        for (long j = 0; j < nodes; j++) sum += row[j] * u[j * components];
        for (long j = nodes; j <= i; j++) sum += row[j] * trace[j - nodes];
        row += i;
        for (long j = i + 1; j < width; j++) sum += *(row += j) * trace[j - nodes];
      }
      a->rates[(g * a->rows + a->targets[e]) * components + m] -= choose(is_active, factor * sum, ZERO);
    }
  }
}
FOR_ALL_GROUPS(add_diffusion, diffusion_arguments)

typedef struct {
  long count;
  const int32_t *batches;
  long inner, outer, size;  /* A batch's u, its û, and its part of `out` */
  const array_pointer *state, *trace;
  const int32_t *index;
  const call *add_form;     /* It reads the one batch in `local`, and adds to `window`. */
  lanes *local, *window, *out;
} form_arguments;

/* Evaluates a form in u and û on some batches alone. */
void evaluate_on_batches(const form_arguments *a) {
  for (long n = 0; n < a->count; n++) {
    const long b = a->batches[n];
    const lanes *u = (const lanes *)a->state->values + b * a->inner;
    for (long i = 0; i < a->inner; i++) a->local[i] = u[i];
    for (long i = 0; i < a->outer; i++)
      a->local[a->inner + i] = gathered(a->trace->values, a->index + (b * a->outer + i) * LANES);
    memset(a->window, 0, a->size * sizeof(lanes));
    a->add_form->run(a->add_form->arguments, b);
    memcpy(a->out + b * a->size, a->window, a->size * sizeof(lanes));
  }
}

typedef struct {
  long groups, period;
  long nodes, components;
  long is_one_sample;       /* Whether the lanes hold cells, and not samples. */
  const lanes *moments;
  const lanes *per_volume;  /* For each cell */
  const lanes *is_last;     /* For each lane of a group's last batch: 0 if it is spare, or 1. */
  lanes *out;               /* For each group, the first three rows of the rates. */
} source_arguments;

/* A source's integral, and the greatest mean of its negative and of its positive part. */
void measure_source_of(const source_arguments *a, long g) {
  const long components = a->components, nodes = a->nodes;
  for (long m = 0; m < components; m++) {
    const lanes *moments = a->moments + g * a->period * nodes * components + m;
    lanes total = ZERO, sum = ZERO, fall = ZERO, rise = ZERO;
    for (long b = g * a->period; b < (g + 1) * a->period; b++) {
      total += sum;
      lanes positive = sum = ZERO;
      for (long i = 0; i < nodes; i++, moments += components) {
        sum += *moments;
        positive += lanes_fmax(*moments, ZERO);
      }
      fall = lanes_fmax(fall, (positive - sum) * a->per_volume[b]);
      rise = lanes_fmax(rise, positive * a->per_volume[b]);
    }
    lanes *out = a->out + g * 3 * components + m;
    out[0] = total + sum * *a->is_last;
    /* A single run's lanes are added up in the end. */
    out[components] = a->is_one_sample ? greatest_lane(fall) / LANES : fall;
    out[2 * components] = a->is_one_sample ? greatest_lane(rise) / LANES : rise;
  }
}
FOR_ALL_GROUPS(measure_source, source_arguments)

typedef struct {
  long groups, period;
  long nodes, components;
  const array_pointer *u;
  const lanes *weights;  /* For each kind of batch, the nodes' weights in the mean. */
  const int32_t *kinds;
  const lanes *volumes;  /* They are zero in spare lanes. */
  lanes *integrals;      /* For each group: of u, and about that of |u|. */
  lanes *ranges;         /* Minus the least and the greatest cell mean, and then nodal value. */
} summarise_arguments;

void summarise(const summarise_arguments *a) {
  const long components = a->components, nodes = a->nodes;
  for (long g = 0; g < a->groups; g++)
    for (long m = 0; m < components; m++) {
      const lanes *u = (const lanes *)a->u->values + g * a->period * nodes * components + m;
      lanes mass = ZERO, size = ZERO;
      lanes least_mean = SPREAD(INFINITY), greatest_mean = -least_mean;
      lanes least = least_mean, greatest = greatest_mean;
      for (long b = g * a->period; b < (g + 1) * a->period; b++) {
        const lanes *weights = a->weights + a->kinds[b] * nodes;
        lanes mean = ZERO, low = *u, high = *u;
        for (long i = 0; i < nodes; i++, u += components) {
          mean += weights[i] * *u;
          low = lanes_fmin(low, *u);
          high = lanes_fmax(high, *u);
        }
        mass += a->volumes[b] * mean;
        size += a->volumes[b] * lanes_fmax(lanes_fabs(mean), 0.25 * (high - low));
        least_mean = lanes_fmin(least_mean, mean);
        greatest_mean = lanes_fmax(greatest_mean, mean);
        least = lanes_fmin(least, low);
        greatest = lanes_fmax(greatest, high);
      }
      const lanes ranges[] = {-least_mean, greatest_mean, -least, greatest};
      for (int i = 0; i < 4; i++) a->ranges[(4 * g + i) * components + m] = ranges[i];
      a->integrals[2 * g * components + m] = mass;
      a->integrals[(2 * g + 1) * components + m] = size;
    }
}
