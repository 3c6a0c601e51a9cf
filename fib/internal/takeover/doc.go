// Package takeover replaces an earlier daemon without stopping its forwarding. It decides what is
// inherited, and in which order; each owner of state does its part in its own takeover.go.
//
//  1. [Load] finds the running programs by their filter, and loads ours on the same maps.
//  2. [Takeover.Begin], at the first configuration, has each owner inherit, and attaches our programs.
//  3. [Takeover.Sweep], once BGP has converged, removes what has not been set again.
//
// Inherited next hops, endpoints and adjacencies are not interpreted, only left alone: ours get other
// IDs, and each route or label that we write takes the place of an inherited one. Tunnels and
// attachments become ours, because their counters must go on.
//
// A Takeover has one lock, under which it takes those of the owners.
package takeover
