// Package steering is the controller of draft-gu-grow-bmp-vpn-te. For each
// policy it finds the label that the egress PE has given the chosen exit, and
// announces a VPN route with that label to the routers that the policy names.
//
// What should be announced is a function of the policy, the collected labels
// and the BGP sessions, and of no history: see decide.go. The [Controller]
// applies it again to the policies that an event may concern.
//
// What a PE does with such a route is in package l3vpn.
package steering
