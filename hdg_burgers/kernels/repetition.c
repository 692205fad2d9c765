/* Takes an ensemble's uneventful steps one group at a time, so that the group stays in cache.
   A group stops short of any step that calls for a decision, which is then taken in Python. */

typedef struct { void (*run)(const void *, long); const void *arguments; } call;

typedef struct {
  long groups, size, length, patience;  /* A group's state has `size` lanes. */
  const call *forth, *back;   /* The calls of a step from `state` to `spare`, and of one back. */
  lanes *state, *spare;
  lanes *dt;                  /* What the calls read. */
  const lanes *first, *last;  /* The rates that they measure, and the weight of the last. */
  const double *weight;
  const lanes *steps, *least, *most;  /* Each sample's step, and the rates for which that holds. */
  lanes *left, *rates;
} arguments;

void repeat(const arguments *a) {
  for (long g = 0; g < a->groups; g++) {
    int is_back = 0;
    for (mask active; any(active = a->left[g] > 0); is_back = !is_back) {
      const call *calls = is_back ? a->back : a->forth;
      a->dt[g] = choose(active, a->steps[g], ZERO);
      for (long i = 0; i < a->length; i++) calls[i].run(calls[i].arguments, g);
      const lanes later = a->last[g] * *a->weight, rate = lanes_fmax(a->first[g], later);
      const lanes left = a->left[g] - 1;
      mask is_due = left > 0;
      for (int l = 0; l < LANES; l++) is_due[l] &= (long)left[l] % a->patience ? 0 : -1;
      const mask is_sound = (rate <= a->most[g]) & (later == later);
      if (any(active & (~is_sound | (is_due & (rate < a->least[g]))))) break;
      a->left[g] = choose(active, left, ZERO);
      a->rates[g] = choose(active, rate, a->rates[g]);
    }
    if (is_back) memcpy(a->state + g * a->size, a->spare + g * a->size, a->size * sizeof *a->state);
  }
}
