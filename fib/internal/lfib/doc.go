// Package lfib owns the label forwarding table: what each of our local labels does with a packet, and
// the adjacencies that labels name. A change is one store into memory shared with the programs, so a
// label works before it is advertised.
//
// The table has one lock. Each retired label has a timer, which takes that lock to free it.
package lfib
