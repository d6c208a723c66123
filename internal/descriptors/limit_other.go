//go:build !unix

package descriptors

import "math"

// Limit is how many descriptors the process may have open.
func Limit() int { return math.MaxInt32 }
