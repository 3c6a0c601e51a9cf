// Package l3vpn joins VRFs to BGP (RFC 4364, RFC 4659).
//
// Outwards, each VRF has one label, and its local prefixes are announced with
// its RD and export targets. Inwards, every usable path is a candidate in each
// VRF that imports one of its targets, and the best candidate for a prefix goes
// to the [Forwarder]. That is every path, and not only the best for its RD:
// two PEs may share an RD and yet export to different VRFs.
//
// The speaker keeps the routes that no VRF imports, so an edit never needs
// anything from a peer. The service has no lock or goroutine of its own; it
// runs under the speaker's lock.
package l3vpn
