// Package logging makes the daemon's log: one line per event, and no floods.
//
//	vtpe's packages, gRPC, package log → limiter → text or JSON → standard error
//
// A caller logs every event, under a constant message, with what varies in the
// attributes. The limiter alone decides what is too much, and says how much it
// has suppressed. It tells subjects apart by the attributes in subjectKeys, so
// that one neighbor that flaps does not hide another that falls.
//
// Values are quoted by the format and cut short here, so that text from a peer
// or a client can neither begin a line nor make a long one.
package logging
