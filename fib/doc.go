// Package fib forwards customers' packets. It owns all that vtpe puts into the kernel, and
// knows nothing of BGP.
//
// Routes live in the kernel's own tables, one per VRF. The eBPF programs in bpf/ do what the
// kernel cannot: choose the VRF, push and pop labels and GRE, count, and take timestamps. They are
// attached as tc filters, which need no file descriptor to stay: forwarding outlives the daemon,
// until [Cleanup].
//
// This package is the front of those in internal/, each of which imports only from later lines:
//
//	takeover     what an earlier daemon left, until it is swept
//	problems     what cannot work on this host; it only reads
//	bgproutes    BGP's routes and next hops, written in batches
//	host         the configuration's objects in the kernel
//	tunnels      VTs, with their counters and messages
//	attachments  VLANs on border links
//	lfib         our local labels
//	underlay     the paths to other PEs
//	ipsec        the tunnels that the host's IPsec policies cover
//	links        the state of interfaces
//	idpool       indexes into the maps
//	rtnl         raw netlink
//	datapath     the programs and their maps
//
// It orders the changes that span several of them (configure.go), and has the goroutine that does
// the work for which no caller waits (follow.go). FIB.mu is held for both. The locks of the packages
// come after it, in the order above. Labels, VTs and attachments take effect before their call
// returns, and wait for none of that work. A second goroutine looks for the host's problems (problems.go).
package fib
