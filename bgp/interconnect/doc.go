// Package interconnect joins the VRFs of two border PEs by inter-AS option A, agreeing on a VLAN
// for each (draft-jin-l3vpn-vpn4dc-interconnect).
//
//	LLDP ─▶ discovery.go: who is there ─┐
//	neighbor's routes ─▶ receive.go ────┼─▶ package vlan ─▶ link.go ─▶ the Forwarder, the store
//	VRFs' best routes ─▶ advertise.go ──┘
//
// A link's session has tables of its own in the RIB, so no VPN route passes through a border as it
// is. The neighbor's routes enter one VRF as a CE's would, and the VRF's best routes are
// originated anew towards the neighbor. AS paths are kept, which is what prevents loops.
//
// The service runs under the speaker's lock. Routes are passed on as they come, over the
// attachments that exist. Whatever may change an attachment only wakes the service's goroutine,
// so that a burst of routes costs one round of negotiation.
package interconnect
