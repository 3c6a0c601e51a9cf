// Package host owns what the configuration puts into the kernel: the internal link, VLAN devices, tc filters,
// sysctls, addresses, rules, the connected and static routes, and the datapath's entries for ports and VRFs.
//
// The configuration, with the state of the links that it names, is turned into a plan: a list of
// kernel objects (plan.go). The kernel is brought to the plan by difference (converge.go), so applying,
// undoing, following a link and putting back what others remove (repair.go) are one operation.
//
// A Host has one lock, held while it changes the kernel. Under it, it takes that of package links.
package host
