// Package tcp makes the sockets of BGP sessions: bound to a VRF's port, signed with
// MD5 (RFC 2385), and checked for their TTL (RFC 5082).
//
// One listener serves many neighbors, so it has the keys of all, and the rest is
// set on each connection once its neighbor is known. Tests of the speaker put a
// [Network] of their own in the place of [Host].
package tcp
