// Package ipsec follows the host's IPsec policies. Tunnels pass beside the host's IP stack, so
// nothing would encrypt them: the datapath is told which far ends a policy covers, and drops their tunnels.
//
// A Table has one lock, under which no other is taken, and one goroutine that hears of new policies.
package ipsec
