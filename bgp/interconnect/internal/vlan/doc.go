// Package vlan agrees with the other end of one border link on a VLAN for each VRF
// (draft-jin-l3vpn-vpn4dc-interconnect section 4).
//
// A [Link] is a function of events and a clock: its owner says what has happened, calls
// [Link.Step], and carries out the result. It knows nothing of BGP but that the neighbor's routes
// offer VLANs, and that a refusal ends the session.
//
// One rule keeps customers apart whatever the two ends believe: a VRF sends on a VLAN only while
// the neighbor offers that VLAN for that VRF. The rest makes them agree:
//
//   - An end follows the neighbor's offer, unless it is active, has chosen already, and has the
//     higher BGP identifier. An active end with routes and no offer to follow chooses.
//   - An offer outside the range, or of a VLAN that another VRF will not give up, is refused.
//   - An offer left from an earlier session keeps an attachment, but makes and refuses nothing.
//   - A VLAN that may have carried traffic is held down before another VRF gets it. The time counts
//     only in a session that has had our End-of-RIB.
package vlan
