package wire

import "slices"

// Steering is the extended community that marks a controller's steering route:
// experimental type 0xCF, sub-type 1, value zero. It is not transitive, so it is
// not sent to another AS, and the RIB removes it from what another AS sends.
const Steering uint64 = 0xcf01 << 48

// Steers reports whether the attributes are those of a steering route.
func (a *Attributes) Steers() bool { return slices.Contains(a.ExtCommunities, Steering) }

// RemoveSteering takes the mark away, and leaves alone any slice that a shares.
func (a *Attributes) RemoveSteering() {
	if a.Steers() {
		a.ExtCommunities = without(a.ExtCommunities, func(c uint64) bool { return c == Steering })
	}
}
