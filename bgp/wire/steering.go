package wire

import "slices"

// Steering is the extended community that marks a controller's steering route:
// experimental type 0xCF, sub-type 1, value zero. It is not transitive, so it is
// neither sent to another AS nor believed from one.
const Steering uint64 = 0xcf01 << 48

// Steers reports whether the attributes are those of a steering route.
func (a *Attributes) Steers() bool { return slices.Contains(a.ExtCommunities, Steering) }
