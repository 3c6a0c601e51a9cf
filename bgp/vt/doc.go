// Package vt sets up VRF-to-VRF tunnels (draft-ni-bgp-ext-l3vpn-pm).
//
// Each VRF announces its import targets in an A-D route. A PE that exports one
// of them from a VRF of its own may be sent traffic by that remote VRF, so it
// allocates a label for the pair and announces it in a labeled route. The other
// PE answers with a label too, which is for measurement alone if it exports
// nothing in return. A tunnel is the pair of VRFs with the two labels.
//
// A tunnel outlasts its routes, because its totals must. BGP withdraws a route
// in the same way for a failure and for an edit, so the tunnel is retained unless
// something shows that it was configured away.
//
//	service.go  the local VRFs
//	remote.go   what BGP says of a remote VRF, and labeled.go of its labeled routes
//	tunnel.go   reconcile, which derives a tunnel from those two
//	labels.go   the local label, and the route that announces it
//	retain.go   tunnels that a failure has taken
//	release.go  telling the far end that a tunnel was configured away
//	takeover.go taking over from an earlier daemon
//
// The service has no lock or goroutine of its own; it runs under the speaker's
// lock. Steering labeled routes towards their VRF is the RIB's work, since
// reflectors do it too.
package vt
