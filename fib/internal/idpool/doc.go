// Package idpool allocates the indexes of a table, and says how full it is. A released index has a
// hold-down, so that a packet in flight does not meet another customer's entry.
//
// Each Pool has its own lock, under which no other is taken.
package idpool
