/* The types in which Python hands arguments to C. calls.py checks each against its declaration.

   Every function that Python calls takes one structure. If NAME_of(arguments, part) exists beside
   NAME(arguments), other C code can make the call for one part of the work, such as one group. */

/* Marks a pointer that may be NULL. Such a member is declared on a line of its own. */
#define OPTIONAL

/* An array that can be exchanged for another, in all the calls that share the pointer. */
typedef struct { double *values; } array_pointer;

/* A batch of matrices. Strides count lanes, so that blocks and transposes need no copy. */
typedef struct { lanes *data; long batch, row, column; } view;

/* A coefficient of a form. A window holds only the batches that the present call covers. */
typedef struct { const lanes *values; long stride, is_window; } field;

/* A constant of a form. In an ensemble, each group may have its own lanes. */
typedef struct { const double *values; long by_group; } parameter;

typedef struct { void (*run)(const void *arguments, long part); const void *arguments; } call;

static inline lanes value_of(parameter p, long entry, long batch, long period) {
  return p.by_group ? ((const lanes *)p.values)[batch / period] : SPREAD(p.values[entry]);
}

/* Defines NAME(a), which does NAME_of(a, g) for every group. */
#define FOR_ALL_GROUPS(name, type) \
  void name(const type *a) { for (long g = 0; g < a->groups; g++) name##_of(a, g); }
