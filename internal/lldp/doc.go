// Package lldp tells a border link's other end who we are, and learns who it is (IEEE 802.1AB).
//
// An [Agent] has a packet socket, a goroutine and a timer for each port. What a port knows and when it
// sends is a table, a function of frames and a clock. A port keeps at most maxNeighbors.
//
// Closing the agent sends no shutdown frame, because forwarding outlives the daemon and the other
// end should not take the link down for a restart. Removing a port from the configuration does.
package lldp
