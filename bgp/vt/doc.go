// Package vt sets up VRF-to-VRF tunnels (draft-ni-bgp-ext-l3vpn-pm).
//
// Each VRF announces its import targets in an A-D route. A PE that exports one
// of them from a VRF of its own may be sent traffic by that remote VRF, so it
// allocates a label for the pair and announces it in a labeled route. A tunnel
// is the pair of VRFs with the two labels, either of which may be missing.
//
// The service keeps what is known of each remote VRF, and one function,
// reconcile, derives a tunnel from that and the configuration. It has no lock
// or goroutine of its own; it runs under the speaker's lock. Steering labeled
// routes towards the best A-D route is the RIB's work, since reflectors do it too.
package vt
