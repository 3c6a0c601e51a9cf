// Package router joins the components into one PE. It gives each its part of a configuration,
// passes what one produces to the next, and shows their state to the gNMI server.
//
//	server ─▶ intent ─▶ fib ── local routes ──▶ l3vpn ── labels, remote routes ──▶ fib
//	                    bgp ──▶ vt ── tunnels ──▶ fib, pm
//
// Locks are taken in the order of those arrows. The FIB's labels, tunnels and remote routes have
// locks of their own, which come last.
package router
