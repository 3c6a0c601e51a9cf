// Package demo is `vtpe demo`: two customers on three PEs, and a core link
// that goes bad. Its subcommands, spreading, steering and interconnect, have a
// file each.
//
// A demo treats the daemons as an operator would. It configures them by gNMI
// Set and knows of them only what a subscription tells it. What became of the
// packets is counted by the links and the sites, so a demo can fail.
package demo
