/* How one cell was limited: u became mean + kept (u - mean), so that its extreme met a limit.

   All members are doubles, so that Python sees the rows of an array. */
typedef struct {
  double place;     /* Where the cell's mean lies among all the means. */
  double sign;      /* 1 if the limit was a ceiling, and -1 if it was a floor. */
  double kept;
  double piece;     /* The row of PIECEWISE_BERNSTEIN that gave the extreme. */
  double distance;  /* From the mean to the extreme. */
  double source;    /* The place of the mean that set the limit, or one of the next two. */
  double fraction;  /* That mean's weight in the limit. The rest is the cell's own mean. */
  double deviation[NODES];  /* u - mean */
} scaling;

#define FROM_DATA (-1)
/* A mean that only another rank has, by its place in the ranges at the shared vertices. */
#define FROM_SHARED(place) (-2 - (place))
