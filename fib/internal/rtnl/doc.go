// Package rtnl speaks to the kernel's routing stack where the netlink library falls short: strict
// dumps, nexthop objects, writes in batches, and a watcher of changes. It decides nothing.
//
// A Watcher has one goroutine, and a lock for the events that it has gathered. The package's other
// lock keeps route lookups out of the moments in which nexthop_compat_mode is off. No lock is taken
// under either. A Batch is for one goroutine at a time.
package rtnl
