// Package bgptest builds networks of routers in memory, for the tests of bgp
// and the packages below it. They run under testing/synctest, so that timers
// cost no time and "nothing more will happen" is a fact that a test can wait for.
//
// A [Router] is the real thing: a speaker, both services, and a record of what
// they have told the datapath. A [Peer] says what a test makes it say.
package bgptest
