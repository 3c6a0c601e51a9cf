// Package underlay owns the datapath's endpoints: for each other PE, and each of its tunnel address
// prefixes, the encapsulation, the ECMP paths and the MTU. They follow the host's routing, and
// ICMP from the core. Routes name an endpoint by ID, so a change of path is one write.
//
// The table has one lock. It asks the kernel under it only for one PE's paths, when that PE is new or
// its offers or learned MTU change (resolve.go). An Endpoint is read without the lock.
// One goroutine reads the ICMP messages that the datapath passes on.
package underlay
