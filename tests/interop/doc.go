// Package interop tests vtpe against routers that others wrote: FRR and BIRD
// from Debian's packages, GoBGP from its module, and a recording of a Cisco.
//
// Each runs in a namespace of the lab, and is asked in its own terms what it
// has learned. "scripts/need interop" installs them without starting them.
package interop
