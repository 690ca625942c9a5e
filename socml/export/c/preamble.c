/* The only file to compile. It is the same for every model of its kind: gauge_fitted.h holds the tables.
 *
 * Each section names its counterpart in socml's Python, which has the same functions in the same order. The
 * constants at the head of a section are generated from that Python. To review the filter, start at
 * run_filter, near the end.
 */
#include "gauge.h"

#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <string.h>

#include "gauge_fitted.h"
