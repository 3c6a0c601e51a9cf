// Package l3vpn joins VRFs to BGP (RFC 4364, RFC 4659).
//
//	connected, static ─┬─▶ export.go ── VPN route ──▶ peers, and other VRFs here
//	CEs' routes ───────┤
//	aggregates ────────┤
//	VPN routes ────────┴─▶ select.go ─▶ the Forwarder, and the CEs
//
// Every usable VPN path is a candidate in each VRF that imports one of its
// targets (import.go). That is every path, and not only the best for its RD: two
// PEs may share an RD and yet export to different VRFs.
//
// A VRF exports the best of its own routes for a prefix, even while it prefers
// one from elsewhere. So, but for the label, what it exports never depends on
// what it imports: no two VRFs can chase each other, the outcome does not depend
// on the order of events, and other PEs know a second way to a multihomed site.
//
// The speaker keeps the routes that no VRF imports, so an edit never needs
// anything from a peer. The service has no lock or goroutine of its own; it
// runs under the speaker's lock, which a large edit lets go of now and then (edit.go).
package l3vpn
