/* Carries out the plan that a controller gave each sample, and says when a new one is needed.
   It decides nothing: it only compares what a step measured with the plan's bounds. */

typedef struct {
  long groups;
  long group_size;  /* The lanes of one group's part of a state. Zero in a single run. */
  const double *pause;  /* A sample that has reached this time takes no step. */

  /* The plan, as clock.py describes it. */
  const lanes *origin, *first, *last, *dt, *end, *earliest, *latest;
  const lanes *least_rate, *greatest_rate, *unstable_rate;

  /* Where each sample stands. The last two are 1 or 0. */
  lanes *time, *taken, *steps, *rejections, *has_moved, *is_due;

  /* The step to take, and what it measured. */
  lanes *step_start, *step_dt, *step_earliest, *step_latest;
  const lanes *rates, *errors;
  array_pointer *state, *result;

  /* The mass budget: each group's mean rates in the step, and their sums over accepted steps. */
  long budget_size;
  lanes *budget_rates, *totals;

  /* For `repeat`: the calls of one step. */
  long call_count;
  OPTIONAL const call *calls;
} clock_arguments;

static inline mask is_behind(const clock_arguments *a, long g) { return a->time[g] < *a->pause; }

/* Says whether any of the group's samples has a step to take. */
static int open_group(const clock_arguments *a, long g) {
  const mask has_plan = (a->first[g] + a->taken[g] < a->last[g]) & (a->is_due[g] == 0);
  const mask is_active = has_plan & is_behind(a, g);
  a->step_start[g] = a->time[g];
  a->step_dt[g] = choose(is_active, a->dt[g], ZERO);
  a->step_earliest[g] = a->earliest[g];
  a->step_latest[g] = a->latest[g];
  for (long i = 0; i < a->budget_size; i++) a->budget_rates[g * a->budget_size + i] = ZERO;
  return any(is_active);
}

/* Afterwards the result holds the group's state, whether or not a sample's step was accepted. */
static void close_group(const clock_arguments *a, long g) {
  const lanes one = SPREAD(1.0);
  const lanes rate = a->rates[g];
  const mask is_active = a->step_dt[g] != 0;
  const mask is_accepted = is_active & (rate <= a->unstable_rate[g]) & (a->errors[g] <= 1);
  const mask is_rejected = is_active & ~is_accepted;

  a->has_moved[g] = choose(is_accepted, one, ZERO);
  a->taken[g] += a->has_moved[g];
  a->steps[g] += a->has_moved[g];
  a->rejections[g] = choose(is_accepted, ZERO, a->rejections[g] + choose(is_rejected, one, ZERO));
  const lanes number = a->first[g] + a->taken[g];
  const mask is_at_end = number >= a->last[g];
  const lanes reached = choose(is_at_end, a->end[g], a->origin[g] + number * a->dt[g]);
  a->time[g] = choose(is_accepted, reached, a->time[g]);

  for (long i = g * a->budget_size; i < (g + 1) * a->budget_size; i++)
    a->totals[i] += choose(is_accepted, a->step_dt[g] * a->budget_rates[i], ZERO);

  const mask is_routine = is_accepted & (rate > a->least_rate[g]) & (rate < a->greatest_rate[g]);
  a->is_due[g] = choose(is_active & (is_at_end | ~is_routine), one, a->is_due[g]);

  if (any(is_rejected) || !any(is_active)) {
    const lanes *old = (const lanes *)a->state->values + g * a->group_size;
    lanes *result = (lanes *)a->result->values + g * a->group_size;
    for (long i = 0; i < a->group_size; i++) result[i] = choose(is_accepted, result[i], old[i]);
  }
}

int open_step(const clock_arguments *a) {
  int is_any_active = 0;
  for (long g = 0; g < a->groups; g++) is_any_active |= open_group(a, g);
  return is_any_active;
}

/* Returns 1 if any sample has moved, plus 2 if any is due for a decision. */
int close_step(const clock_arguments *a) {
  int news = 0;
  for (long g = 0; g < a->groups; g++) {
    close_group(a, g);
    news |= any(a->has_moved[g] != 0) ? 1 : 0;
    news |= any(a->is_due[g] != 0) ? 2 : 0;
  }
  return news;
}

static void swap(array_pointer *one, array_pointer *other) {
  const array_pointer kept = *one;
  *one = *other;
  *other = kept;
}

/* Takes steps in place, one group after another, so that the group stays in cache. A group stops
   at the pause, or as soon as one of its samples needs the controller to get there. */
void repeat(const clock_arguments *a) {
  for (long g = 0; g < a->groups; g++) {
    long swaps = 0;
    while (!any((a->is_due[g] != 0) & is_behind(a, g)) && open_group(a, g)) {
      for (long i = 0; i < a->call_count; i++) a->calls[i].run(a->calls[i].arguments, g);
      close_group(a, g);
      swap(a->state, a->result);
      swaps++;
    }
    if (swaps % 2) {
      const long first = g * a->group_size * LANES;
      memcpy(a->result->values + first, a->state->values + first, a->group_size * sizeof(lanes));
      swap(a->state, a->result);
    }
  }
}
