/* The small parts of an IMEX step that lie between its kernels. */

typedef struct {
  long groups;
  const lanes *start, *dt, *earliest, *latest;  /* The step, as scheme.py describes it. */
  double fraction;                              /* The stage's c */
  lanes *time;                                  /* The t that the data reads */
} time_arguments;

void set_time_of(const time_arguments *a, long g) {
  const lanes time = a->start[g] + a->fraction * a->dt[g];
  a->time[g] = lanes_fmin(lanes_fmax(time, a->earliest[g]), a->latest[g]);
}
FOR_ALL_GROUPS(set_time, time_arguments)

typedef struct {
  long groups;
  long is_one_sample;         /* Whether the lanes hold cells, and not samples. */
  const lanes *dt;
  const lanes *first, *last;  /* The rates that the first and the last explicit stage measured */
  double overshoot;           /* The last counts for this much less. */
  double unstable;
  lanes *rates;
} rate_arguments;

void conclude_rates_of(const rate_arguments *a, long g) {
  const lanes first = a->is_one_sample ? greatest_lane(a->first[g]) : a->first[g];
  const lanes last = a->is_one_sample ? greatest_lane(a->last[g]) : a->last[g];
  const lanes of_both = choose(last == last, lanes_fmax(first, last / a->overshoot), last);
  /* The later stages of a step that was unstable from its start say nothing about u. */
  const lanes rate = choose(first * a->dt[g] > a->unstable, first, of_both);
  const lanes finite_or_nan = choose(rate < INFINITY, rate, SPREAD(NAN));
  a->rates[g] = choose(a->dt[g] != 0, finite_or_nan, a->rates[g]);
}
FOR_ALL_GROUPS(conclude_rates, rate_arguments)
