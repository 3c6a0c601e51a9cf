// Package underlay owns the datapath's endpoints: for each other PE, and each of its tunnel address
// prefixes, the encapsulation, the ECMP paths and the MTU. They follow the host's main table, and
// ICMP from the core. Routes name an endpoint by ID, so a change of path is one write.
//
// The table has one lock, under which it asks the kernel for routes. An Endpoint is read without it.
// Two goroutines listen for ICMP, one for each family.
package underlay
