// Package wire reads and writes BGP messages.
//
// GoBGP's codec writes OPEN, and does NOTIFICATION, ROUTE-REFRESH and the values
// of some path attributes. UPDATE framing and NLRI are done here, for two
// reasons: GoBGP refuses a family it does not know, such as VT, and it
// allocates several objects for every route.
//
// An UPDATE is therefore read in steps. [Update.Split] cuts it into NLRI and
// attribute bytes without decoding either, so that a caller who has seen those
// attribute bytes before can skip [ParseAttributes]. [ParseVPN] and its like
// then yield one route at a time, as small keys that hold no pointers.
//
// An error of type *[Notification] ends the session and is what the peer should
// be told. Any other error from an UPDATE withdraws its routes (RFC 7606).
package wire
